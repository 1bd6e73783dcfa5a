"""Print what ./pyproject.toml needs to `build` or to `run`, a requirement on each line."""

import sys
import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text(encoding="utf-8"))
# An agent in a container must read whatever file its site has.
run = project["project"]["dependencies"] + project["project"]["optional-dependencies"]["formats"]
needs = {"build": project["build-system"]["requires"], "run": run}
for purpose in sys.argv[1:]:
    print(*needs[purpose], sep="\n")
