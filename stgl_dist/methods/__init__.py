"""The methods. Each has ``embed(job) -> Embedding`` and ``label(job, embedding) -> Labelling``."""
