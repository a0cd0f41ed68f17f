"""The plots: drawn by bokeh on the page, and by Matplotlib for a paper."""
