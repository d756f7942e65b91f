"""The methods. Each has ``run(job)``, which returns a labelling; ``job.py`` defines both."""
