"""Mutation fuzzing: `python tests/fuzz.py TARGET SECONDS [SEED]` prints each new kind of crash or hang.

The targets are `spec`, `gemaco`, `data`, `readers` (the formats of the standard designs), `models` (their specs)
and `options` (the text of `--add`, `--predict` and `--history`, and the specs that `code` writes out). `bugs` and
`bugs_data` are BUGS models and their files of data.
A case is some files and the function to call on them. Anything but a result, an InputError or a RunError is a find.
"""

import contextlib
import io
import itertools
import json
import random
import re
import signal
import sys
import tempfile
import time
import traceback
import warnings
from pathlib import Path

import fuzz_bugs
import fuzz_designs
import openpyxl

import msmodel

from reference.test_esurge import DEFINITION
from support import CJS

SITES = """histories "h.csv" { occasions 2001..2004; intervals 1, 2, 1; age born }
states { name stage tags; A young 1; B old 1; dead - - }
events 0, A, B
initial first { pi * }
transition survival { stage(young old) -> same: phi; from(A B) -> dead: * }
transition moves { * psi -; psi * -; - - * }
event detection {
  | 0 A B
  A | * p -
  B | * - (p * 0.9)
  dead | * - -
}
"""
FILES = {
    "h.csv": "ch,sex,mass,born,n,count\nA0AB,F,20.5,0,1,3\nAB00,M,18,1,NA,2\n0BB.,F,19.25,0,2,-1\n"
    "BA0A,M,22,2,0,4\nA000,F,21,0,NA,5\n00AA,M,17,0,3,1\n",
    "t.csv": "site,day,y,k\na,1,3,1\na,2,5,2\nb,1,0,4\nb,3,7,0\nc,2,2,1\n",
    "l.csv": "sex,time,effort\nF,2002,1\nM,2002,2\nF,2003,0.5\n",
    "x.txt": "1\n3\n0 1 2\n",
}
SPECS = [
    SITES
    + (
        "phi: sex + age(0, 1..) + scale(mass)\np:"
        " time\nfix psi = 0.1 at time(2001):from(A)\nstart phi = 0.8\nlink p = cloglog\nchat 1.5\n"
    ),
    SITES
    + (
        'table "l.csv" by sex, time default 0\np: effort\nflood[time] = 0, 1, 0\nmodels { phi:'
        " 1 | flood | poly(mass, 2) }\nmodel a { psi: stage }\n"
    ),
    SITES
    + (
        "n ~ poisson(mu) truncated(0, 5)\nphi: n + random(time)\nderive life = 1 / (1 - phi) for n ="
        " 0..2\ncoef(phi) ~ normal(0, 2)\nreveal n at event(B)\n"
    ),
    SITES
    + (
        "given phi = 0.5\ngiven p = 0.4 at sex(F)\nproject { by sex; pool stage; without moves; years 5;"
        " at mass = 3 }\ngof { pool A B; by sex }\nchat 1.2"
    ),
    'table "t.csv"\nu[site] ~ normal(m,'
    " s)\ny ~ poisson(exp(u + b * day))\ns ~ halfnormal(1)\nderive top = max(u over site)\n"
    "derive c = exp(u + b * day) for day = 1..4 by 0.5 pooling site\nk ~ binomial(5, q) at day(1..2)\nq ~ beta(2, 2)\n",
    'table "t.csv"\nsite ~ categorical(w)\nw[site] ~ dirichlet(1)\ny ~ negbinomial(r * pnorm(day, 1, 2),'
    " d)\nr: site\nmodel a {}\nmodel b from a { fix d = 2 }\n",
]
PHRASES = [
    "f(1 2).[t+sex]+others",
    "i+t*x(1)",
    "[g(1)&a(2:3)].from.to+firste",
    "t(1_3)+xind(1)+random(c)",
    "od+ld.ud+d+nexte.a(1:2:3)",
]
DATA = [
    "/* birds */\n1101 3 0 1.5;\n1010 0 2 2.5; /* two */\n1100 -1 4 0.5;\n",
    "H:\tS:\t$COV:sex\tRC:\n1101\t3\tF\t0\n1010\t2\tM\t-1\n",
    'Title\n\nsep=;\ny1;y2;y3;sex;mass\n1;0;1;"F";20,5\n1;1;0;M;NA\n',
    "animal,date,event,sex\nA,20/05/2001,1,F\nA,21/06/2002,1,F\nB,2002-05-03,1,M\n",
    "3 4\n$\n$\n1 1 0 9\n1 0 1 4\n1 1 1 6\n",
    "date,count,site\n30.12.2003,5,a\n14.01.2004,7,b\n",
    "1 2 NA\n0 3 0\n",
    DEFINITION,
]
OPTIONS = [
    "",
    "",
    "groups sex = F, M; covariates mass",
    "format live-dead",
    "zeros restore",
    "blank .",
    "count last",
    "occasions 1..4",
    "levels sex = F, M",
]
ODD = [
    "0",
    "-1",
    "1e308",
    "1e-320",
    "999999999",
    "0.5",
    "",
    "NA",
    "é",
    "²",
    "٣",
    "\x00",
    "\n",
    "\t",
    '"',
    "..",
    "1..0",
    "inf",
    "nan",
    "time",
    "from",
    "age",
    "group",
]
TOKEN = re.compile(r"\w+|\s+|.", re.DOTALL)


def mutated(text, corpus, rng):
    tokens = TOKEN.findall(text)
    for _ in range(rng.choice([1, 1, 1, 2, 3, 6])):
        place, other = rng.randrange(len(tokens) + 1), rng.choice(corpus)
        words, kind = TOKEN.findall(other), rng.randrange(7)
        if kind < 3:  # a word for a word keeps most cases past the parser
            place = rng.choice([n for n, token in enumerate(tokens) if token[:1].isalnum()] or [0])
            tokens[place : place + 1] = [rng.choice([word for word in words if word[0].isalnum()] if kind else ODD)]
        elif kind == 3:
            del tokens[place : place + rng.choice([1, 2, 8])]
        elif kind == 4:
            tokens.insert(place, rng.choice(words + ODD))
        else:
            lines = "".join(tokens).split("\n")
            place = rng.randrange(len(lines) + 1)
            lines[place : place + (kind == 5)] = [rng.choice(other.split("\n"))] * (kind == 6)
            tokens = TOKEN.findall("\n".join(lines))
    return "".join(tokens)


def workbook(text):
    book, content = openpyxl.Workbook(), io.BytesIO()
    for line in re.sub("[\x00-\x08]", "", text).split("\n"):
        book.active.append([int(cell) if re.fullmatch("[0-9]{1,30}", cell) else cell for cell in line.split(",")])
    book.save(content)
    return content.getvalue()


def design_files(seeds, rng):
    spec, text = rng.choice(seeds)
    specs, texts = zip(*fuzz_designs.READERS, *fuzz_designs.MODELS, strict=True)
    if rng.random() < (0.7 if seeds is fuzz_designs.READERS else 0.2):
        text = mutated(text, [text, text, rng.choice(texts)], rng)
    else:
        spec = mutated(spec, [spec, *rng.sample(specs, 2)], rng)
    return {"spec.msm": spec, "d": text.encode().decode("latin-1")}


OPTION_TEXTS = {
    "add": ["p: sex + time", "fix psi = 0.1 at time(2001):from(A)", "models { phi: 1 | mass; p: sex | elapsed }"],
    "predict": ["mass", "mass=17..22 by 2.5", "sex=F,M", "time=2001,2003", "age=0..2"],
    "predict_file": ["mass,sex\n18,F\n21.5,M\n", "time;mass\n2002;19,5\n", "age,from,sex\n1,A,F\n0,B,M\n"],
    "history": ["A0AB", "0,B,B,.", "B A 0 A"],
}


def option_case(rng):
    """The option's text is in the file `option`."""
    function = rng.choice([*OPTION_TEXTS, "code"])
    if function == "code":
        return function, FILES | {"spec.msm": mutated(rng.choice(SPECS), SPECS, rng)}
    texts = OPTION_TEXTS[function]
    spec = SITES + ("models { phi: sex + age | mass + time }" if function.startswith("predict") else "")
    return function, FILES | {"spec.msm": spec, "option": mutated(rng.choice(texts), texts, rng)}


def try_option(function, folder):
    spec, option = folder / "spec.msm", folder / "option"
    text = option.read_text(encoding="utf-8")
    if function == "history":
        return msmodel.check(spec, symbolic=True, history=text)
    given = {"predict": option} if function == "predict_file" else {function: text}
    return msmodel.rank(spec, starts=1, jobs=1, **given)


def bugs_case(target, rng):
    model, data = rng.choice(fuzz_bugs.MODELS), rng.choice(fuzz_bugs.DATA)
    if target == "bugs":
        model = mutated(model, fuzz_bugs.MODELS, rng)
    else:
        data = mutated(data, fuzz_bugs.DATA, rng)
    return "sample_bugs" if rng.random() < 0.1 else "check_bugs", {"model.bug": model, "bugs.data": data}


def try_bugs(function, folder):
    short = {"chains": 1, "draws": 10, "warmup": 20} if function == "sample_bugs" else {}
    command = getattr(msmodel, function.removesuffix("_bugs"))
    return command(folder / "model.bug", folder / "bugs.data", monitor="v", jobs=1, **short)


def case(target, seed):
    rng = random.Random(seed)
    if target == "options":
        return option_case(rng)
    if target in ("bugs", "bugs_data"):
        return bugs_case(target, rng)
    function = rng.choice(["check", "check", "fit", "fit", "rank", "simulate", "gof", "project", "decode"])
    if target == "spec":
        files = {name: mutated(text, [text], rng) if rng.random() < 0.1 else text for name, text in FILES.items()}
        return function, files | {"spec.msm": mutated(rng.choice(SPECS), SPECS, rng)}
    if target in ("readers", "models"):
        return function, design_files(fuzz_designs.READERS if target == "readers" else fuzz_designs.MODELS, rng)
    if target == "gemaco":
        step, phrase = rng.choice(["first", "survival", "moves"]), mutated(rng.choice(PHRASES), PHRASES, rng)
        line = rng.choice(
            [f'{step}: gemaco "{phrase}"', f'{step}: gemaco "{phrase}"', f'fix {step} = 0.3 at gemaco "{phrase}"']
        )
        return function, FILES | {"spec.msm": f'{SITES}covariates "x.txt"\nshortcut sex = "g(1)"\nages 3\n{line}'}
    source = rng.choice(DATA)
    text = mutated(source, DATA, rng)
    content = bytearray(
        workbook(text)
        if rng.random() < 0.1
        else text.encode(rng.choice(["utf-8", "utf-8", "utf-16", "cp1252"]), "replace")
    )
    for _ in range(rng.choice([0, 0, 0, 2]) if content else 0):
        content[rng.randrange(len(content))] = rng.randrange(256)
    spec = f'histories "d" {{ {rng.choice(OPTIONS)} }}{CJS}{rng.choice(["", "phi: sex", "phi: mass"])}'
    spec = 'table "d" { season 1 December }\ncount ~ poisson(rate * day)' if source.startswith("date") else spec
    function = (
        "residency"
        if source == DATA[-2]
        else "import_esurge"
        if source == DEFINITION
        else rng.choice([function, function, "new"])
    )
    return function, {"spec.msm": spec, "d": content.decode("latin-1")}


def attempt(function, files, folder):
    for name, text in files.items():
        (folder / name).write_bytes(text.encode("latin-1" if name == "d" else "utf-8"))
    with contextlib.suppress(msmodel.InputError, msmodel.RunError), warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", msmodel.ModelWarning)
        if function in ("residency", "import_esurge"):
            getattr(msmodel, function)(folder / "d", **({"ages": 2} if function == "import_esurge" else {}))
        elif function.endswith("_bugs"):
            repr(try_bugs(function, folder))
        elif function in OPTION_TEXTS:
            repr(try_option(function, folder))
        elif function == "new":
            msmodel.check(msmodel.new(data=folder / "d", out=folder / "new", force=True))
        else:
            few = {"bootstrap": 10} if function == "gof" else {}  # the default's hundreds of refits look like a hang
            repr(getattr(msmodel, function)(folder / "spec.msm", starts=1, jobs=1, **few))
        return "result"
    return "refused"


def hang(*_):
    raise KeyboardInterrupt("hang")


def main(target, seconds, first=0):
    signal.signal(signal.SIGALRM, hang)
    seen, end = set(), time.monotonic() + float(seconds)
    with tempfile.TemporaryDirectory() as folder:
        for seed in itertools.takewhile(lambda _: time.monotonic() < end, itertools.count(int(first))):
            signal.alarm(30)
            try:
                attempt(*case(target, seed), Path(folder))
            except BaseException as error:  # a panic in a compiled library is no Exception
                if isinstance(error, KeyboardInterrupt) and not error.args:
                    raise
                where = [
                    f"{Path(f.filename).name}:{f.lineno}"
                    for f in traceback.extract_tb(error.__traceback__)
                    if "msmodel/" in f.filename
                ]
                if (key := (type(error), *where[-1:])) not in seen:
                    seen.add(key)
                    print(
                        json.dumps(
                            {"error": repr(error)[:150], "where": where[-3:], "seed": seed, "case": case(target, seed)}
                        ),
                        flush=True,
                    )
    signal.alarm(0)
    print(f"{seed + 1 - int(first)} cases, {len(seen)} kinds of failure", file=sys.stderr)


if __name__ == "__main__":
    main(*sys.argv[1:])
