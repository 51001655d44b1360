"""The study: instances, experiments, claims, figures, and running the notebooks."""
