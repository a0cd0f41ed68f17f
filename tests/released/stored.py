"""Compare what is read today with what a release read from its own files."""

import tarfile

import numpy as np

STORED = 1e-9  # relative tolerance of numbers that are only read back
COMPUTED = 1e-4  # and of those worked out anew, in single precision


def released(files, prefix):
    with np.load(files / "numbers.npz") as numbers:
        return {k.removeprefix(f"{prefix}/"): numbers[k] for k in numbers if k.startswith(f"{prefix}/")}


def assert_as_released(files, prefix, found, tolerance=STORED):
    """`found` may hold more than the release did."""
    assert_same(released(files, prefix), found, tolerance)


def assert_same(recorded, found, tolerance):
    assert recorded and set(recorded) <= set(found)
    for name, was in recorded.items():
        if was.dtype.kind == "f" and np.isfinite(was).any():
            scale = 0 if tolerance == STORED else np.nanmedian(np.abs(was))
            relative = STORED if name.endswith("time") else tolerance
            np.testing.assert_allclose(found[name], was, relative, relative * scale, err_msg=name)
        else:
            np.testing.assert_array_equal(found[name], was, err_msg=name)


def unpacked(files, name, folder):
    with tarfile.open(files / f"{name}.tar.xz") as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)  # from Python 3.11.4
        archive.extractall(folder)
    return folder
