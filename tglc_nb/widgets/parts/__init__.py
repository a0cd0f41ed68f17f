"""What widgets are built from, plots aside: controls, the page, their data, and the code that they show."""
