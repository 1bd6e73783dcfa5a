"""The methods that the five papers compare themselves with."""

# Name: "module:Class", within this package.
CLASSES: dict[str, str] = {
    "dpg": "dpg:DPG",
    "extra": "extra:Extra",
    "pg-extra": "extra:PGExtra",
    "nids": "nids:NIDS",
    "exact-diffusion": "nids:ExactDiffusion",
    "diging": "diging:DIGing",
    "d-admm": "admm:DADMM",
    "dl-admm": "admm:DLADMM",
    "rw-incremental": "incremental:Incremental",
    "rw-admm": "random_walk_admm:RandomWalkADMM",
    "bht": "bht:BHT",
    "esdacd": "esdacd:ESDACD",
    "factorization": "factorization:Factorization",
    "fw": "centralized_frank_wolfe:FW",
    "sfw": "centralized_frank_wolfe:SFW",
    "svfw": "centralized_frank_wolfe:SVFW",
    "spider-fw": "centralized_frank_wolfe:SpiderFW",
}
