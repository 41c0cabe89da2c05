"""The benchmarks, as ratios to peers in the same run: `python tests/benchmarks/run.py [PART ...]`.

Needs ../shared, the git history, and Debian's r-cran-tmb, r-cran-glmmtmb, r-cran-msm, jags and r-cran-rjags. Times
are CPU seconds. Each part first checks that both sides reach the same answer.
"""

import argparse
import os
import sys
import warnings
from pathlib import Path

os.environ |= dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
sys.path.insert(0, str(Path(__file__).parent.parent))

import hierarchies

import msmodel

import bugs_files
import likelihoods
import posteriors
import release
from harness import FOLDER, row

USUAL = (
    likelihoods.tmb,
    likelihoods.crossed,
    likelihoods.rates,
    likelihoods.designs,
    hierarchies.exact_cases,
    posteriors.geese,
    posteriors.census,
    posteriors.hoopoe,
    posteriors.woodchat,
    posteriors.lapwing,
    bugs_files.same_file,
    bugs_files.marmots_as_bugs,
    bugs_files.reference_models,
    release.small_fits,
    release.ranking,
    release.covariate,
    release.many_states,
    release.chains,
    release.start_up,
)
ON_REQUEST = (posteriors.marmots_jags, posteriors.numpyro)

if __name__ == "__main__":
    parts = {part.__name__: part for part in (*USUAL, *ON_REQUEST)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; default: all but the last two")
    parser.add_argument("--numpyro", default=sys.executable, help="a Python that has NumPyro")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--framework", default="TMBad", help="TMB's differentiation: TMBad or CppAD")
    options = parser.parse_args()
    warnings.simplefilter("ignore", msmodel.ModelWarning)
    row("Work", "msmodel", "Peer", "Ratio", "Remarks")
    row(*["---"] * 5)
    for part in [parts[name] for name in options.parts] or USUAL:
        part(options)
    print(f"\nThe peers' files are in {FOLDER}")
