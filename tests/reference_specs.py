"""A spec for each fit in the reference file ml.json, and for E-SURGE's ruffs and the marmots."""

from support import CJS, shared

INTERVAL = CJS.replace("phi *", "(phi ^ interval) *")
SEXES = "groups sex = M, F"
SITES = """
states 1, 2, 3, dead
events 0, 1, 2, 3
transition survival { phi - - *; - phi - *; - - phi *; - - - * }
transition movement { * psi psi -; psi * psi -; psi psi * -; - - - * }
event { * p - -; * - p -; * - - p; * - - - }
"""
TRAP = """
states aware, unaware, dead
events 0, 1
transition survival { phi - *; - phi *; - - * }
transition capture { p * -; p * -; - - * }
event { - *; * -; * - }
phi: age(0, 1..)
"""
SHEARWATER = """
states 1, 2, dead
events 0, 1, 2, 3
initial first { pi * }
transition survival { phi - *; - phi *; - - * }
transition breeding { * psi -; psi * -; - - * }
event detection { * p -; * - p; * - - }
event assignment {
    | 0 1 2 3
  0 | * - - -
  1 | - delta - *
  2 | - - delta *
}
"""
MIXTURE = """
states 1, 2, dead
events 0, 1
initial { pi * }
transition { phi - *; - phi *; - - * }
event { * p; * p; * - }
p: from
"""
TWO_SITES = """
states 1, 2, dead
events 0, 1, 2
transition { phi - *; - phi *; - - * }
transition { * psi -; psi * -; - - * }
event { * p -; * - p; * - - }
psi: from:to
"""
SHELDUCK = """
states A, B, C, found, dead
events 0, A, B, C, 1
transition survival { from(A B C) -> same: phi; from(A B C) -> found: *; found -> dead: * }
transition movement { * psi psi - -; psi * psi - -; psi psi * - -; - - - * -; - - - - * }
event { A -> A: p; B -> B: p; C -> C: p; found -> 1: r }
phi: from; p: from; psi: from:to
fix p = 0 at time(6 7)
"""

# id: (options of the histories, the rest of the spec)
ML = {
    "dipper_phi_p": ("", CJS),
    "dipper_phit_p": ("", CJS + "phi: time"),
    "dipper_phi_pt": ("", CJS + "p: time"),
    "dipper_phit_pt": ("", CJS + "phi: time; p: time"),
    "dipper_phisex_p": (SEXES, CJS + "phi: sex"),
    "dipper_phisex+t_p": (SEXES, CJS + "phi: sex + time"),
    "dipper_phiflood_p": ("", CJS + "flood[time] = 0, 1, 1, 0, 0, 0; phi: flood"),
    "dipper_phisext_psext": (SEXES, CJS + "phi: sex * time; p: sex * time"),
    "dipper_phiwing_p": ("", CJS + "wing = wing_length - 90; phi: wing"),
    "dipper_phiage_p": ("", CJS + "phi: age(0, 1..)"),
    "dipper_intervals": ("intervals 1, 0.5, 2, 1, 1.5, 0.75", INTERVAL),
    "geese_site": ("", SITES + "phi: from; p: from; psi: from:to"),
    "geese_time": ("", SITES + "phi: from:time; p: from:time; psi: from:to:time"),
    "shearwater_multievent": ("", SHEARWATER + "phi: from; psi: from:to; p: from; delta: from"),
    "wolf_phi_p": ("", CJS),
    "wolf_mixture": ("", MIXTURE),
    "local_minima_global": ("", TWO_SITES),
    "local_minima_local": ("", TWO_SITES + "start psi = 0.3; start p = 0.6; start phi = 0.95"),
    "salmon_losses": ("groups stage = adult, jack", CJS + "phi: stage; p: stage"),
    "salmon_losses_intervals": (
        "groups stage = adult, jack; intervals 1.5, 1, 1, 1, 1, 1, 1.5",
        INTERVAL + "phi: stage; p: stage",
    ),
    "cory_transience": ("", CJS + "phi: age(0, 1..)"),
    "cory_trap": ("", TRAP + "p: from"),
    "cory_trap+t": ("", TRAP + "p: from + time"),
    "shelduck_live_dead": ("format live-dead", SHELDUCK),
}


def ml_spec(name, data):
    options, rest = ML[name]
    return f'histories "{shared(data)}" {{ {options} }}\n{rest}\n'


RUFF = """
states high_seen, high, low_seen, low, dead
events 0, 1
ages 2
initial start_class { i - * - }
transition detection { p * - - -; p * - - -; - - p * -; - - p * -; - - - - * }
transition survival { s - - - *; - s - - *; - - s - *; - - - s *; - - - - * }
event seen { - *; * -; - *; * -; * - }
seen: gemaco "firste+nexte"
"""
RUFF_A = """
shortcut sex = "[g(1 2,3 4)]"
shortcut Juv = "[g(1 3).a(1)]"
shortcut Adult = "[g(2 4)&[g(1 3).a(2)]]"
start_class: gemaco "g(1 3,2,4)+t"
detection: gemaco "[f(1 2, 3 4).to(1 3)+f(1 2 3 4).to(1 3).t]+g(1 2, 3 4)+ others"
survival: gemaco "f(1 2,3 4).sex+t+others"
chat 1.262604
"""
RUFF_B = """
shortcut sex = "[g(1 2 3 4,5 6 7 8)]"
shortcut morph = "[g(1 2 5 6,3 4 7 8)]"
shortcut juv = "[g(2 4 6 8).a(1)]"
shortcut ad = "[g(1 3 5 7)&[g(2 4 6 8).a(2)]]"
start_class: gemaco "g(2 4 6 8,1 3,5,7)+t"
detection: gemaco "[f(1 2, 3 4).to(1 3)+f(1 2 3 4).to(1 3).t]+sex+others"
survival: gemaco "f(1 2,3 4).[t+sex.ad.morph]+juv+others"
"""


def ruff_spec(file, rest):
    return f'histories "{shared("data/esurge_ruff/" + file)}"\n{RUFF}{rest}\n'
