"""A spec for each state-space, integrated and imputing model in the reference file integrated.json."""

import pandas as pd

from support import shared, write

TWO_AGES = """
part young  { histories "DATA/marray_juvenile.csv" { format m-array }; use cjs }
part adults { histories "DATA/marray_adult.csv" { format m-array }; use cjs }
first_year = part(young) * age(0)
first_return = part(young) * age(1)
phi = first_year * phij + (1 - first_year) * phia
phij: random(time)
phia: random(time)
"""
RECAPTURE = """
p = first_return * pj + (1 - first_return) * pa
sd(phij) ~ uniform(0, 3)
sd(phia) ~ uniform(0, 3)
"""

HOUSE_MARTIN = """
table "DATA/counts.csv"
index year = 1990..2015
x[first] ~ normal(5.6, 10)
x[year]  ~ normal(x[year - 1] + drift, sd_proc)
count    ~ lognormal(x, sd_obs)
drift   ~ normal(1, sqrt(1000))
sd_proc ~ uniform(0, 1)
sd_obs  ~ uniform(0, 1)
derive N = exp(x)
"""

HOOPOE = """
table "DATA/years.csv" { rename year = time }
link f1 = log; link f2 = log; link omega = log
f1: random(time); f2: random(time); omega: random(time)
f1 ~ uniform(0, 10); f2 ~ uniform(0, 10); omega ~ uniform(0, 3)
sd(f1) ~ uniform(0, 3); sd(f2) ~ uniform(0, 3); sd(omega) ~ uniform(0, 3)
fledglings1 ~ poisson(broods1 * f1)
fledglings2 ~ poisson(broods2 * f2)

R[first] ~ discrete_range(1, 50)
S[first] ~ discrete_range(1, 50)
I[first] ~ discrete_range(1, 50)
born = phij / 2 * (f1 * (R + I) + f2 * S)
R[time] ~ poisson(born[time - 1]) approximate
S[time] ~ binomial(N[time - 1], phia[time - 1]) approximate
I[time] ~ poisson(omega[time - 1] * N[time - 1]) approximate
N = R + S + I
count ~ normal(N, sd_count)
sd_count ~ uniform(0.4, 20)
derive pairs = N
"""

WOODCHAT = """
table "DATA/years.csv" { rename year = time }
table "broods.csv" { rename year = time }
p = resighting * (first_return * pj + (1 - first_return) * pa)
link kappa = log; link omega = log; link nu = logit
nu: random(time); kappa: random(time); omega: random(time)
kappa ~ uniform(1, 10); omega ~ uniform(0.01, 30); sd_brood ~ uniform(0, 5)
sd(phij) ~ uniform(0, 5); sd(phia) ~ uniform(0, 5)
sd(nu) ~ uniform(0, 5); sd(kappa) ~ uniform(0, 5); sd(omega) ~ uniform(0, 5)

success[brood] ~ bernoulli(nu)
fledglings ~ normal(success * kappa, sd_brood) at lower_bound(0)
lower_bound ~ bernoulli(nu * pnorm((kappa - fledglings) / sd_brood)) at lower_bound(1)

R[first] ~ discrete_range(1, 20)
S[first] ~ discrete_range(1, 20)
born = nu * kappa / 2 * phij * N
R[time] ~ poisson(born[time - 1]) approximate
S[time] ~ binomial(N[time - 1], phia[time - 1]) approximate
I[time] ~ poisson(omega) approximate
N = R + S + I
count ~ poisson(N)
derive pairs = N
"""

LAPWING = """
histories "DATA/recoveries.csv" { format recovery-matrix }
table "DATA/years.csv" { rename year = time }
use seber
trend = (time - 1980.5) / 10.535654
phi1 = expit(a1 + b1 * frost)
phia = expit(a2 + b2 * frost)
rho  = exp(a3 + b3 * trend)
r    = expit(a4 + b4 * trend)
S = age(0) * phi1 + (1 - age(0)) * phia
a1 ~ normal(0, 10); a2 ~ normal(0, 10); a3 ~ normal(0, 10); a4 ~ normal(0, 10)
b1 ~ normal(0, 10); b2 ~ normal(0, 10); b3 ~ normal(0, 10); b4 ~ normal(0, 10)

# The stages start in 1964. Nothing depends on those of 1963.
begun = time(1965..)
chicks = rho * phi1 * Na
adults = N1 + Na
N1[first] ~ poisson(200)
Na[first] ~ poisson(1000)
N1[time] ~ poisson(begun * chicks[time - 1] + (1 - begun) * 200) approximate
Na[time] ~ binomial(begun * adults[time - 1] + (1 - begun) * 2000, begun * phia[time - 1] + (1 - begun) / 2) approximate
index ~ dnorm(Na, precision)
precision ~ gamma(0.001, 0.001)
derive sd_obs = 1 / sqrt(precision)
"""

VOLE = """
histories "DATA/histories.csv" { series mass = mass1..mass4 }
use cjs
mass ~ normal(mass[time - 1] + drift[time - 1], sd_mass)
phi = expit(beta1 + beta2 * mass)
p   = expit(beta3 + beta4 * mass)
drift[time] ~ normal(0, 100)
beta1 ~ normal(0, 100); beta2 ~ normal(0, 100); beta3 ~ normal(0, 100); beta4 ~ normal(0, 100)
precision ~ gamma(0.001, 0.001)
sd_mass = 1 / sqrt(precision)
derive deviation = sd_mass
"""

DIPPER = """
histories "DATA/histories.csv"
use cjs
wing_partial ~ normal(91.7 + 4.3 * mean_wing, 4.3 * sd_wing)
phi = expit(beta1 + beta2 * (wing_partial - 91.7) / 4.3)
beta1 ~ normal(0, 1.5); beta2 ~ normal(0, 1.5)
mean_wing[sex] ~ normal(0, 10)
sd_wing ~ uniform(0, 5)
"""

FRITILLARY = """
table "DATA/counts.csv" { series count = count1, count2 }
suitable[site] ~ bernoulli(omega)
N[site, day] ~ poisson(suitable * exp(log_lambda))
count ~ binomial(N, p)
log_lambda[day] ~ normal(0, 10)
p[day] ~ uniform(0, 1)
"""

GREAT_TIT = """
table "DATA/counts.csv" { series count = count1..count3; series date = date1..date3; series dur = duration1..duration3 }
suitable[site] ~ bernoulli(omega)
N[site] ~ poisson(suitable * lambda) upto 141
count ~ binomial(N, p)
link lambda = log
STANDARDISED
e2 = e ^ 2; f2 = f ^ 2; d2 = d ^ 2; u2 = u ^ 2; inverse_route = 1 / route_km
lambda: e + e2 + f + f2 + inverse_route + e:f + e:f2
p: time + e + e2 + d + d2 + u + u2 + e:d + e2:d + e:u + e:u2 + e2:u + d:u + d:u2
"""

# id: (its data folder, its spec)
SPECS = {
    "house_martin": ("house_martin", HOUSE_MARTIN),
    "hoopoe_age": ("hoopoe", TWO_AGES + RECAPTURE),
    "hoopoe_ipm": ("hoopoe", TWO_AGES + RECAPTURE + HOOPOE),
    "woodchat_ipm": ("woodchat", TWO_AGES + WOODCHAT),
    "lapwing_ipm": ("lapwing", LAPWING),
    "redbacked_correlated": ("redbacked_shrike", TWO_AGES + RECAPTURE + "correlate phij, phia over time"),
    "vole_mass": ("meadow_vole", VOLE),
    "dipper_wing_missing": ("dipper_wing", DIPPER),
    "fritillary_zip": ("fritillary", FRITILLARY),
    "great_tit_zip_ml": ("great_tit", GREAT_TIT),
}


def standardised_great_tits(folder):
    """The source centres and scales date and duration visit by visit."""
    counts = pd.read_csv(folder / "counts.csv")
    lines = [f"e = (elev - {counts.elev.mean()}) / {counts.elev.std()}"]
    lines.append(f"f = (forest - {counts.forest.mean()}) / {counts.forest.std()}")
    for short, name, column in (("d", "date", "date"), ("u", "dur", "duration")):
        visits = counts[[f"{column}{visit}" for visit in (1, 2, 3)]]
        lines.append(f"{name}_mean[time] = {', '.join(map(str, visits.mean()))}")
        lines.append(f"{name}_sd[time] = {', '.join(map(str, visits.std()))}")
        lines.append(f"{short} = ({name} - {name}_mean) / {name}_sd")
    return "\n".join(lines)


def integrated_spec(name, folder):
    """Writes the spec into a folder, and returns its path."""
    data, text = SPECS[name]
    source = shared(f"data/integrated/{data}")
    if "STANDARDISED" in text:
        text = text.replace("STANDARDISED", standardised_great_tits(source))
    if name == "woodchat_ipm":
        pd.read_csv(source / "broods.csv").to_csv(folder / "broods.csv", index_label="brood")
    return write(folder, text.replace("DATA", str(source)))
