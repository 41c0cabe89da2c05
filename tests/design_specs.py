"""The fits of shared/reference/designs.json, each as a user would write it. DATA stands for the file."""

import pandas

from support import write

CROSSBILL = """histories DATA {
  history det991..det073
  occasions 1999..2007
  visits 3
  series date = date991..date073
  missing skip
}
use dynamic_occupancy
"""
DEERMICE = "histories DATA { history y1..y6 }\n"
DIPPERS = "histories DATA { groups sex = M, F }\n"
DUCKS = "histories DATA { format known-fate; covariates adult, weight, wing, condition }\nuse known_fate\n"
NESTS = "histories DATA { format nest; age AgeDay1 }\nuse nest\n"
SAN_LUIS = "histories DATA { format live-dead; groups ringed = adult, young }\nyoung = ringed(young) * age(0)\n"
MALLARDS = "table DATA { series count = y1..y3; series ivel = ivel1..ivel3; series date = date1..date3 }\n"
MONTHS = "intervals 1.16666666667, 0.93333333333, 1.16666666667, 0.93333333333, 1.13333333333"
GROSS = """
lasting = phi ^ interval
gross = N * entry * log(lasting) / (lasting - 1)
derive gross_entries = (gross at time(1))
derive gross_N = N + sum(gross - N * entry over time)
"""
TWO_CLASSES = """histories DATA
use closed
states easy, hard
initial { pi * }
event capture { easy -> 1: p; hard -> 1: p }
p: from
order p at from(hard), from(easy)
"""

SPECS = {
    "weta_constant": "histories DATA { history y1..y5 }\nuse occupancy",
    "weta_browse_visit_observer": """histories DATA { series observer = observer1..observer5 }
        use occupancy
        psi: browse
        p: time + factor(observer)
        last = logit((p at time(5):observer(3)))
        derive p_1 = last
        derive p_visit1 = logit((p at time(1):observer(3))) - last
        derive p_visit2 = logit((p at time(2):observer(3))) - last
        derive p_visit3 = logit((p at time(3):observer(3))) - last
        derive p_visit4 = logit((p at time(4):observer(3))) - last
        derive p_observer1 = logit((p at time(5):observer(1))) - last
        derive p_observer2 = logit((p at time(5):observer(2))) - last""",
    "crossbill_1999": """histories DATA { history det991..det993; series date = date991..date993; missing skip }
        use occupancy
        psi: poly(ele, 2) + scale(forest)
        p: date""",
    "crossbill_dynamic": CROSSBILL,
    "crossbill_dynamic_covariates": CROSSBILL
    + """day = (date - 54.28817) / 22.03194
        day2 = day ^ 2
        psi: forest
        gamma: time
        eps: time
        p: forest + time + day + day2""",
    "owl_dynamic": "histories DATA { visits 8 }\nuse dynamic_occupancy\np: time",
    "owl_multistate_state": "histories DATA\nuse multistate_occupancy\np: from",
    "owl_multistate_late": """histories DATA
        use multistate_occupancy
        delta: time(1..2, 3..5)
        derive both = psi1 * psi2""",
    "catbird_false_positive": "histories DATA\nuse false_positive_occupancy",
    "thrush_certain": """histories DATA
        use occupancy
        events 0, 1, 2
        event detection { occupied -> 1: (p * (1 - b)); occupied -> 2: (p * b); empty -> 1: fp }""",
    "deermice_M0": DEERMICE + "use closed",
    "deermice_Mt": DEERMICE + "use closed\np: time",
    "deermice_Mb": DEERMICE + "use closed\np: seen_before\nderive c_1 = logit((p at seen_before(1)))",
    "deermice_huggins_behaviour": DEERMICE + "use huggins\np: seen_before + sex + weight",
    "deermice_huggins_time": DEERMICE + "use huggins\np: time + sex + weight",
    "rabbits_M0": "histories DATA\nuse closed",
    "rabbits_Mh2": TWO_CLASSES,
    "skinks_Mh2": TWO_CLASSES,
    "dipper_popan": DIPPERS + "use popan" + GROSS,
    "dipper_popan_sex_time": DIPPERS + "use popan\nphi: sex * time\nentry: sex * time\np: sex\nN: sex" + GROSS,
    "dipper_pradel": DIPPERS + "use pradel",
    "turtles_popan_intervals": """histories DATA { groups sex = F, M; intervals YEARS }
        use popan
        male = sex(M)
        phi: male
        p: male
        N: male"""
    + GROSS,
    "simulated_robust_markov": "histories DATA { visits 3 }\nuse robust\np: seen_before",
    "example_robust_markov": "histories DATA { visits 2, 2, 4, 5, 2 }\nuse robust\np: time",
    "voles_robust_huggins": f"histories DATA {{ visits 5; {MONTHS} }}\nuse robust\nstay_away = leave\np: seen_before",
    "blackduck_constant": DUCKS,
    "blackduck_age_condition": DUCKS + "S: adult * condition",
    "killdeer_constant": NESTS,
    "killdeer_age": NESTS + "S: linear(age)",
    "mallard_nest_habitat": NESTS + "P = Habitat(P); R = Habitat(R); W = Habitat(W)\nS: P + R + W",
    "mallard_nest_age_grass": NESTS + "S: linear(age) + PpnGrass",
    "california_brownie": "histories DATA { format recovery-matrix }\nuse brownie\nf: time",
    "san_luis_brownie_age": SAN_LUIS + "use brownie\nS: factor(young)\nf: factor(young):time",
    "san_luis_seber_age": SAN_LUIS + "use seber\nS: factor(young)\nr: factor(young)",
    "geese_burnham": "histories DATA { format live-dead }\nuse burnham",
    "shelduck_burnham": "histories DATA { format live-dead; groups sex = M, F }\nuse burnham",
    "mallard_nmix_poisson": MALLARDS
    + """use n_mixture
        N[site] ~ poisson(lambda) upto 30
        square = date ^ 2
        lambda: length + elev + forest
        p: ivel + date + square""",
    "mallard_nmix_negbin": MALLARDS
    + """use n_mixture
        N[site] ~ negbinomial(lambda, size) upto 30
        square = date ^ 2
        lambda: length + elev
        p: date + square""",
    "mallard_royle_nichols": MALLARDS + "use royle_nichols\nlambda: elev + forest\nr: date",
    "voles_cjs_intervals": f"histories DATA {{ {MONTHS} }}\nuse cjs\nmale = sex(M)\nphi: male",
    "voles_cjs_varying": f"""histories DATA {{ {MONTHS}; series caught = caught1..caught5 }}
        use cjs
        male = sex(M)
        phi: male + linear(caught)
        p: seen_last""",
}
HIGHEST_CODE = {"catbird_false_positive": 1, "thrush_certain": 2, "mallard_royle_nichols": 1}


def design_spec(folder, name, data):
    """Writes the spec, and a copy of the data where the reference cut the counts down to codes."""
    text = SPECS[name]
    if name in HIGHEST_CODE:
        counts = pandas.read_csv(data)
        visits = counts.filter(regex=r"^y\d").columns
        counts[visits] = counts[visits].clip(upper=HIGHEST_CODE[name]).astype("Int64")
        data = folder / data.name
        counts.to_csv(data, index=False, na_rep="NA")
    if "YEARS" in text:
        days = pandas.read_csv(data.with_name("intervals.csv"))["days"]
        text = text.replace("YEARS", ", ".join(map(str, days / 365)))
    return write(folder, text.replace("DATA", f'"{data}"') + "\n")
