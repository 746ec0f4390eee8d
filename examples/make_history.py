"""Write synthetic_bakery.csv: two years of made-up sales, and the bookings known ahead."""

import csv
import sys
from datetime import date, timedelta

import numpy as np

rng = np.random.default_rng(7)
walk_ins = {"bread": [9, 8, 8, 9, 12, 18, 4], "cake": [1, 1, 1, 1, 2, 4, 3]}  # Monday first
writer = csv.writer(sys.stdout, lineterminator="\n")
writer.writerow(["Synthetic sales from examples/make_history.py: no real shop"])
writer.writerow(["date", "item", "booked", "sold"])
for day in (date(2024, 1, 1) + timedelta(days) for days in range(728)):
    for item, means in walk_ins.items():
        usual = means[day.weekday()]
        booked = rng.negative_binomial(2, 2 / (2 + usual / 2))
        writer.writerow([day, item, booked, rng.poisson(usual + booked)])
