"""Time zones, which matter only in that they decide a row's date. Times are held in minutes."""

import zoneinfo
from datetime import timedelta, timezone

import numpy as np

from perish_baselines.history.reading.dates.stamps import DAY, HOUR, UNIX_EPOCH, Stamps, offset_of
from perish_baselines.history.reading.table.sheet import Column
from perish_env.errors import argument, unknown_name
from perish_env.extras import require
from perish_env.model.arrays import Ints


def local_days(
    column: Column, days: Ints, stamps: Stamps, zone: str | None, notes: list[str]
) -> Ints:
    """Each text's day where the sale took place, given its day as written. Shape (texts,)."""
    timed = (days > 0) & ~np.isnan(stamps.minutes)
    are_bare_midnights = np.isnan(stamps.offsets[timed]).all() and not stamps.minutes[timed].any()
    if are_bare_midnights:  # as a database writes a date
        if zone is not None:
            notes.append(f"The dates have no times, so {argument('timezone')} changes nothing.")
        return days
    minutes = stamps.minutes[timed].astype(int)
    offsets = stamps.offsets[timed]
    local = days.copy()
    if zone is not None:
        utc = (days[timed] - UNIX_EPOCH) * DAY + minutes - np.nan_to_num(offsets).astype(int)
        local[timed] = UNIX_EPOCH + _in_zone(utc, zone) // DAY
        source = " from UTC" if np.isnan(offsets).any() else ""
        notes.append(f"Times were converted{source} to {zone}.")
    elif _are_british_midnights(days[timed], minutes):
        local[timed] += minutes > 0
        notes.append(
            "The times are midnights across a clock change, so 23:00 starts the next day; "
            f"{argument('timezone')} changes that."
        )
    elif (offsets == 0).all() and minutes.any():
        if not _are_clear_of_midnight(minutes):
            raise column.error(column.rows_with(timed), *_zone_question(minutes))
        notes.append(f"Days were taken in UTC; {argument('timezone')} changes that.")
    elif (offsets < 0).all() and np.mean((minutes - offsets) % DAY == 0) > 0.4:
        hours, rest = divmod(-int(offsets[0]), HOUR)
        fix = (
            f"give {argument('timezone', 'UTC')} if it stands for that day, "
            f"or {argument('timezone', f'-{hours:02}:{rest:02}')} to keep the dates as they are"
        )
        raise column.error(column.rows_with(timed), "is the next day's midnight in UTC", fix)
    elif np.isnan(offsets).all() and _follow_a_clock_change(days[timed], minutes):
        raise column.error(column.rows_with(timed), *_zone_question(minutes))
    return local


def _are_british_midnights(days: Ints, minutes: Ints) -> bool:
    """Whether each day has one time in UTC, which is 00:00 in winter and 23:00 in summer."""
    are_midnights = np.unique(minutes).tolist() == [0, 23 * HOUR]
    return are_midnights and _one_time_a_day(days + (minutes > 0), minutes)


def _follow_a_clock_change(days: Ints, minutes: Ints) -> bool:
    """Whether each day has one late time, which moves by an hour with the seasons, as in UTC."""
    times = np.unique(minutes)
    if len(times) != 2 or np.ptp(times) != HOUR or times[0] < 10 * HOUR:
        return False
    changes = np.count_nonzero(np.diff(minutes[np.argsort(days)]))
    return _one_time_a_day(days, minutes) and bool(changes <= 2 + np.ptp(days) / 180)


def _one_time_a_day(days: Ints, minutes: Ints) -> bool:
    return len(np.unique(days * DAY + minutes)) == len(np.unique(days))


def _are_clear_of_midnight(minutes: Ints) -> bool:
    """Whether times in UTC have the same date in every zone that they are likely to come from."""
    earliest, latest = minutes.min(), minutes.max()
    if latest - earliest <= HOUR:  # midnight to the west, but not the last minute of a day there
        return bool(latest < 10 * HOUR and latest % HOUR != 59)
    return bool(5 * HOUR <= earliest < 15 * HOUR and latest < 22 * HOUR)


def _zone_question(minutes: Ints) -> tuple[str, str]:
    """The fault and the fix, for times whose date depends on the zone."""
    fault = "looks like a time in UTC, so its date depends on your time zone"
    in_utc = f"{argument('timezone', 'UTC')} keeps the dates as they are"
    if np.ptp(minutes) > HOUR or minutes.min() < 10 * HOUR or (minutes % 15).any():
        return fault, f"give yours, as in {argument('timezone', 'America/Chicago')}; {in_utc}"
    hours, rest = divmod(DAY - int(minutes.min()), HOUR)
    offset = argument("timezone", f"+{hours:02}:{rest:02}")
    return fault, f"give {offset} if these are your midnights, or your zone's name; {in_utc}"


def _in_zone(utc: Ints, zone: str) -> Ints:
    """Minutes since 1970 in UTC, as a zone's clocks show them."""
    offset = offset_of(zone)
    target: str | timezone
    if offset is not None:
        target = timezone(timedelta(minutes=offset))
    else:
        names = {name.lower(): name for name in zoneinfo.available_timezones()}
        if zone.lower() not in names:
            raise unknown_name(argument("timezone"), zone, sorted(names.values()))
        target = names[zone.lower()]
    # Clocks change only on a quarter of an hour, so those are all that need converting.
    quarters, codes = np.unique(utc // 15 * 15, return_inverse=True)
    times = require("pandas", "data").DatetimeIndex((quarters * 60).astype("M8[s]"), tz="UTC")
    local = times.tz_convert(target).tz_localize(None).to_numpy().astype("M8[m]").astype(int)
    return utc + (local - quarters)[codes]
