"""Times one call of msmodel's public interface, in whichever version is on the path.

Usage: python workload.py REPEATS CALL WARM_UP, where a call is the JSON of [function, arguments, keywords].
"""

import json
import statistics
import sys
import time
import warnings
from pathlib import Path

import msmodel


def call(text):
    function, arguments, keywords = json.loads(text)
    return getattr(msmodel, function)(*arguments, **keywords)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    call(sys.argv[3])  # loads the libraries and kernels
    times = []
    for _ in range(int(sys.argv[1])):
        began = time.process_time()
        result = call(sys.argv[2])
        times.append(time.process_time() - began)
    # getrusage would count the parent's memory too.
    gigabytes = int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]) / 1e6
    print(json.dumps({"cpu": statistics.median(times), "gigabytes": gigabytes, "result": json.loads(result.to_json())}))
