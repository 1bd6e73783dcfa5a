"""Three clinics' files, with one column for each way in which a job could single a patient out."""

import csv

import numpy as np

CLINICS = ("Bonn", "Oslo", "Rome")
ROWS = 200
FORMULA = "ill ~ age + sex + ward"


def patients(clinic, rows=ROWS):
    """The columns by name. Only Oslo's hold the rare values."""
    rng, at = np.random.default_rng(CLINICS.index(clinic)), np.arange(rows)
    age, rare = rng.integers(20, 90, rows), clinic == "Oslo"
    ward = np.array(["east", "north", "west"])[at % 3]
    return {
        "patient": [f"{clinic}-patient-{number:03}" for number in at],
        "salary": 7_654_000 + 1000 * CLINICS.index(clinic) + at,
        "age": age,
        "sex": np.array(["f", "m"])[at % 2],
        "ward": ward,
        "disease": np.where(rare & (at == 7), "leprosy", np.array(["flu", "gout"])[at // 2 % 2]),
        "transplant": np.where(rare, at < 2, at % 5 == 0).astype(int),
        # Common enough, but at Oslo only one smoker is a woman, which is the reference level.
        "smoker": np.where(rare, (at % 4 == 1) | (at == 0), at % 8 < 2).astype(int),
        # The same as `ward` but for one row.
        "billed": np.where(rare & (at == 0), "north", ward),
        "dose": np.where(rare & (at >= 6), np.nan, rng.random(rows).round(3)),
        "cost": np.where(rare & (at == 7), 1e9, 1.0 + at % 7),
        "room": np.where(rare & (at == 7), "isolation", (1 + at % 9).astype(str)),
        "district": np.array([f"{clinic}-district-{number % 40}" for number in at]),
        "ill": np.where(rng.random(rows) < age / 110, "yes", "no"),
    }


def write_columns(path, columns):
    with path.open("w", newline="") as file:
        csv.writer(file).writerows([list(columns), *zip(*columns.values(), strict=True)])
    return path
