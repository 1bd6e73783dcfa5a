"""The live page and report.html. Both are drawn by `document.py`."""
