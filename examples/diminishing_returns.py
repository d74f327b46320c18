"""SPLC utilities (1SAD): when the first hours on an instrument matter most, made-up labs share instead of splitting."""

import nashmarket as nm

instruments = ["microscope", "sequencer"]
first_hours = {"cell lab": {"microscope": 8, "sequencer": 6}, "gene lab": {"microscope": 6, "sequencer": 8}}

linear = nm.Market.from_arrays(first_hours).solve()
print(f"If every hour is worth as much as the first:\n{linear.allocation}\n")

# Each segment is (slope, length): after 30% of the week, an hour is worth a quarter as much.
labs = [
    nm.Agent(lab, nm.SPLC({instrument: [(rate, 0.3), (rate / 4, None)] for instrument, rate in rates.items()}))
    for lab, rates in first_hours.items()
]
concave = nm.Market(agents=labs, goods=instruments).solve()
print(f"With diminishing returns:\n{concave.allocation}")
