"""One pipeline from published files to clean series. `pipeline.py` lists its steps."""
