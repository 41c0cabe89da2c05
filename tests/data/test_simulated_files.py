"""What `simulate` writes, the same spec reads."""

import numpy as np
import pytest

import msmodel

from support import ROOT, write

RANDOM = np.random.default_rng(0)
SITES = "site,y1,y2,y3,y4,w1,w2,w3,w4\n" + "".join(
    f"S{site},{','.join(RANDOM.choice(['0', '1', 'NA'], 4))},{','.join(map(str, RANDOM.integers(9, size=4)))}\n"
    for site in range(30)
)
DESIGNS = {
    "sightings": (
        (ROOT / "specs/sightings/captures.csv").read_text(encoding="utf-8"),
        'histories "d.csv" { occasions by month; missing skip; skip status = "found dead"; at_first mass }',
        "use cjs\nphi: sex + scale(mass)",
    ),
    "visits": (SITES, 'histories "d.csv" { visits 2; series wind = w1..w4 }', "use dynamic_occupancy\np: wind"),
    "counts": (SITES, 'table "d.csv" { series count = y1..y4; series wind = w1..w4 }', "use n_mixture\np: wind"),
    "known-fate": (
        "ch,count\n10101010,9\n10110000,4\n10001011,3\n00101000,5\n",
        'histories "d.csv" { format known-fate }',
        "use known_fate",
    ),
    "nest": ("1 9 9 0 8;\n2 5 9 1 5;\n3 3 6 1 4;\n", 'histories "d.csv" { format nest }', "use nest"),
    "recoveries": ("20 9 4;\n15 8;\n17;\n200 150 180;", 'histories "d.csv" { format recovery-matrix }', "use seber"),
    "m-array": ("year,released,y2,y3\n1,90,30,9\n2,80,0,25\n", 'histories "d.csv" { format m-array }', "use cjs"),
}


@pytest.mark.parametrize("design", DESIGNS)
def test_a_simulated_file_and_its_frame_give_one_fit(tmp_path, design):
    data, block, model = DESIGNS[design]
    spec = write(tmp_path, f"{block}\n{model}\n", d_csv=data)
    frame = msmodel.simulate(spec, out=tmp_path / "simulated.csv", starts=1, jobs=1)
    real, *simulated = (
        msmodel.fit(spec, source, starts=1, jobs=1).minus2loglik for source in (None, frame, tmp_path / "simulated.csv")
    )
    assert simulated[0] == pytest.approx(simulated[1], abs=1e-6)
    assert simulated[0] != pytest.approx(real, abs=1e-6)
