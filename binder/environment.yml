# Binder reads only this folder, and installs the project itself in postBuild.
# tests/test_environment.py keeps this in step with ../environment.yml and pyproject.toml.
name: tglc_nb
channels:
  - conda-forge
dependencies:
  - python=3.11
  - cxx-compiler  # PyTensor compiles the transit model
  - pip
  - pip:
      - arviz>=0.18
      - astropy>=6.1
      - astroquery>=0.4.10
      - bokeh>=3.4
      - celerite2>=0.3.2
      - corner>=2.2
      - dask[distributed]>=2024.8
      - exoplanet-core>=0.3.1
      - exoplanet[pymc]>=0.6
      - filelock>=3.13
      - comm>=0.2
      - ipywidgets>=8.1
      - jupyter_bokeh>=4.1
      - jupyterlab>=4.2
      - lightkurve>=2.6
      - matplotlib>=3.8
      - numba>=0.60
      - numpy>=1.26
      - pandas>=2.1
      - platformdirs>=4
      - pyarrow>=16
      - pyerfa>=2.0.1.1
      - requests>=2.32.3
      - scipy>=1.12
      - tess-point>=0.9.5.post1
      - threadpoolctl>=3.1
      - tqdm>=4.66
      - urllib3>=1.26.5
      - wotan>=2.1
