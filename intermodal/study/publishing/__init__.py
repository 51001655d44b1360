"""Running the notebooks, and publishing their results as an article."""
