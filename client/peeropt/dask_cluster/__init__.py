"""Runs a job on a Dask cluster, with an agent on each worker that holds rows."""

from importlib.util import find_spec

if find_spec("distributed") is None:
    raise ImportError("A run on Dask needs its scheduler: install 'peeropt[dask]'.")
