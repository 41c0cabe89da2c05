"""What fuzz.py mutates for the standard designs, parts and lags. Each seed is a spec and the text of its file `d`."""

VISITS = (
    "110011,F,3,4,5,4,3,2\n010001,M,2,3,NA,4,1,2\n000000,F,1,1,2,3,4,5\n101100,M,2,2,3,3,NA,1\n00101.,F,4,3,2,1,1,1\n"
)
SERIES = f"ch,sex,x1,x2,x3,x4,x5,x6\n{VISITS}"
PLAIN = "ch,count,sex,wing\n1101,3,F,8\n1010,4,M,NA\n0111,2,F,9.5\n1000,9,M,7\n0110,-1,M,8\n0011,4,F,NA\n"
SIGHTINGS = (
    "ring,date,site,mass,status\nA,2020-01-05,north,3,alive\nA,2020-03-09,south,4,alive\nB,2020-02-10,north,5,alive\n"
    "B,2020-04-02,north,NA,dead\nC,2020-01-20,south,2,alive\nC,2020-04-11,south,3,alive\n"
)
NESTS = "id,FirstFound,LastPresent,LastChecked,Fate,AgeDay1\nA,2,4,7,1,0\nB,3,5,5,0,-1\nC,1,7,7,0,2\n"
MATRIX = "recovery matrix group=1;\n3 1 1;\n2 1;\n4;\n30 25 20;\nrecovery matrix group=2;\n1 0 1;\n2 0;\n1;\n14 16 9;"
ARRAY = "year,released,y2002,y2003,y2004,never\n2001,29,6,1,1,21\n2002,10,,3,1,6\n2003,12,,,5,7\n"
COUNTS = "y1,y2,y3,wind1,wind2,wind3,elev\n3,NA,1,calm,NA,gale,1\n0,2,2,gale,gale,calm,2.5\n0,0,0,calm,calm,calm,2\n"
YEARS = "year,count\n2001,20\n2002,26\n2003,NA\n2004,31\n2005,28\n"

READERS = [
    ('histories "d" { series x = x1..x6; missing skip }\nuse cjs\np: x', SERIES),
    ('histories "d" { visits 2, 2, 2; occasions 2001..2003; intervals 1, 2 }\nuse robust\np: visit', SERIES),
    ('histories "d" { visits 3; series x = x1..x6; missing skip }\nuse dynamic_occupancy\np: factor(x)', SERIES),
    (
        'histories "d" { event found }\nuse occupancy\np: wind',
        "site,visit,found,wind\nA,1,0,3\nA,2,1,4\nB,2,0,1\nB,1,NA,1\n",
    ),
    (
        'histories "d" { occasions by month; intervals per year; at_first site, mass; event none }\nuse cjs\nphi: site',
        SIGHTINGS,
    ),
    (
        'histories "d" { occasions 2020-01-01, 2020-02-01, 2020-03-15; skip status = dead; missing skip }\nuse cjs',
        SIGHTINGS,
    ),
    ('histories "d" { format known-fate; groups sex = M, F }\nuse known_fate', "001011 2 0;\n100010 1 3;\n101010 4 4;"),
    ('histories "d" { format known-fate }\nuse known_fate\nS: time', "known fate group=1;\n10 2;\n7 0;\n9 1;"),
    ('histories "d" { format nest; age AgeDay1 }\nuse nest\nS: linear(age)', NESTS),
    (
        'histories "d" { format nest }\nuse nest',
        "nest survival group=1;\n1 3 5 1 2;\nnest survival group=2;\n2 6 6 0 1;",
    ),
    ('histories "d" { format recovery-matrix; groups sex = M, F }\nuse brownie\nS: sex', MATRIX),
    ('histories "d" { format recovery-matrix }\nuse seber', "year,ringed,2001,2002\n2001,10,3,1\n2002,5,0,2\n"),
    ('histories "d" { format live-dead }\nuse burnham', "101100 3;\n100010 4;\n001001 1;\n100000 9;\n110000 2;"),
    ('histories "d" { format m-array }\nuse cjs\nphi: elapsed', ARRAY),
    ('table "d" { series count = y1..y3; series wind = wind1..wind3; missing skip }\nuse n_mixture\np: wind', COUNTS),
]
MODELS = [
    ('histories "d"\nuse closed\nN: sex\np: seen_before + seen_last', PLAIN),
    ('histories "d"\nuse huggins\np: time + sex\nderive gap = (p at sex(M)) - (p at sex(F))', PLAIN),
    ('histories "d" { intervals 1, 2, 1 }\nuse popan\nentry: time\nfix p = 0.5 at time(1)', PLAIN),
    ('histories "d"\nuse pradel\nlambda: elapsed\nderive whole = prod(phi over time)', PLAIN),
    (
        'histories "d"\nuse cjs\nphi: wing\nwing ~ normal(mean_wing, sd_wing)\nrain[time] = dry, wet, dry\np: rain',
        PLAIN,
    ),
    ('histories "d"\nuse cjs\nphi: random(time)\np: random(time)\ncorrelate phi, p over time', PLAIN),
    ('histories "d"\nuse cjs\nphi: random(time by sex)\np: sex\norder p at sex(F), sex(M)', PLAIN),
    (
        'histories "d"\nstates low, high\nevents 0, 1\ninitial { pi * }\nevent { * p1; * p2 }\n'
        "conditional on ever_seen\norder p1, p2\nmodel full { abundance N }\n"
        "model sites { conditional on first_occasion }",
        PLAIN,
    ),
    ('histories "d" { series x = x1..x6 }\nuse cjs\nphi: x\nx ~ normal(x[time - 1] + gain, sd_gain)', SERIES),
    ('histories "d"\nuse false_positive_occupancy\npsi: sex', SERIES),
    (
        'part young { histories "d" { format m-array }; use cjs }\n'
        'part adults { histories "d" { format m-array }; use cjs }'
        "\nphi: part(young):age(0) + time\np: part",
        ARRAY,
    ),
    (
        'table "d"\nindex year = 2001..2007\nx[first] ~ normal(3, 10)\n'
        "x[year] ~ normal(x[year - 1] + drift, sd_process)\n"
        "count ~ lognormal(x, 0.1)",
        YEARS,
    ),
    (
        'table "d"\nN[first] ~ uniform(1, 100)\n'
        "N[year] ~ poisson(N[year - 1] * growth) approximate\ncount ~ poisson(N)",
        YEARS,
    ),
    ('table "d"\nN[first] = start_size\nN[year] = N[year - 1] * growth\ncount ~ poisson(N)', YEARS),
    (
        'table "d" { series count = y1..y3 }\nN[site] ~ poisson(lambda) upto 30\ncount ~ binomial(N, p)\nlambda: elev',
        COUNTS,
    ),
    (
        'histories "d" { visits 2; occasions 1..3 }\nuse dynamic_occupancy\nreleases 20\n'
        "given psi = 0.5\ngiven gamma = 0.2\n"
        "given eps = 0.3\ngiven p = 0.6",
        SERIES,
    ),
]
