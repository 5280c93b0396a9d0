"""Which rides were booked ahead, by a word or by the lead: the time from order to pickup."""

import re

import numpy as np
import polars as pl

from bookahead_gym.importing._names import FOR_LATER, FOR_NOW
from bookahead_gym.importing._rides.dropping import Batch
from bookahead_gym.importing._sources.source import Source
from bookahead_gym.importing._tables import cells
from bookahead_gym.importing._times.time_zones import seconds_between
from bookahead_gym.importing._times.timestamps import Timestamps
from bookahead_gym.support.types import Bools

_MIN_LEAD = 30  # minutes, by default
_LONG_WAIT, _SHORT_LEAD = 20, 45  # minutes, between which a lead may be either
_NO_WAIT = 120  # minutes; nobody waits so long for a ride that is wanted now
_LONGEST_LEAD = 3650 * 86_400  # an earlier booking time is a stand-in for none, such as 1970


def read_bookings(batch: Batch, pickups: Timestamps, timezone: str | None) -> dict[str, Bools]:
    """Work out a batch's `reserved` and `lead`, and return the reasons to drop rows."""
    rows, source, job = batch.rows, batch.result.source, batch.result.source.job
    by_word, role = _evidence(source)
    if not by_word and not role:
        return {}
    reserved = unread = np.zeros(len(rows), bool)
    if job.reserved:
        reserved, unread = job.reserved.test(rows["reserved"], source.numbers())
    elif by_word:
        kinds = cells.map_labels(rows["reserved"], _is_for_later)
        reserved, unread = kinds == 1, kinds < 0
    reasons = {"unreadable reserved flag": unread}
    if role:
        orders = source.times(rows, role)
        lead = seconds_between(orders, pickups, timezone)
        batch.values["lead"] = lead = np.where(lead <= _LONGEST_LEAD, lead, np.nan)
        unread = np.isnan(orders.written) & ~cells.left_empty(rows[role], orders.written)
        reasons["unreadable booking time"] = unread & (reserved | (not by_word))
        if role == "booked_at":
            reasons["booked after it starts"] = reserved & (lead < -source.rounding)
        if job.min_lead is not None:
            reserved = reserved | (lead >= 60 * job.min_lead)
        elif not by_word:
            reserved = lead > 0 if source.layout.fleetpy else lead >= 60 * _MIN_LEAD
    batch.values["reserved"] = reserved
    return reasons


def settle_bookings(rides: pl.DataFrame, source: Source) -> pl.DataFrame:
    """Return all the rides with their final `reserved`, or ask where the leads leave it open.

    `source` is one of those that tell of bookings.
    """
    job, (by_word, role) = source.job, _evidence(source)
    rides = rides.with_columns(pl.col("reserved").fill_null(False))
    if "lead" not in rides or np.isnan(minutes := rides["lead"].to_numpy() / 60).all():
        return rides.drop("lead", *["reserved"] * (role == "request" and not by_word), strict=False)
    if job.min_lead is not None or source.layout.fleetpy:
        return rides
    known, booked = minutes[np.isfinite(minutes)], np.count_nonzero(minutes >= _MIN_LEAD)
    if by_word:
        if np.mean(~rides["reserved"].to_numpy() & (minutes > _NO_WAIT)) > 0.02:
            doubt = "many rides that are not marked as reserved were ordered hours ahead."
            job.suspect("bookings", f"{doubt} --min-lead {_MIN_LEAD} makes them reservations too.")
        return rides
    if role == "booked_at" and len(known) < 0.9 * len(rides):  # only reservations have the time
        rides, clear = rides.with_columns(reserved=minutes >= 0), np.mean(known < 10) < 0.1
    elif role == "request" and booked < len(rides) / 100 and known.max() <= _NO_WAIT:
        return rides.drop("reserved", "lead")  # these few are the longest waits
    else:
        clear = 10 * np.count_nonzero((known >= _LONG_WAIT) & (known < _SHORT_LEAD)) <= booked > 0
        job.notes.append(f"A reservation has a lead of {_MIN_LEAD} minutes or more (--min-lead).")
    if not clear:
        leads = ", ".join(f"{lead:,.0f}" for lead in np.percentile(known, [10, 50, 90, 99]))
        job.ask(
            f"{source.layout.name(role)!r} does not clearly tell reservations from requests. At "
            f"the 10th, 50th, 90th and 99th percentiles, it is {leads} minutes before the pickup. "
            f"Give the least lead of a reservation, as in --min-lead {_MIN_LEAD} or --min-lead 0, "
            "or a condition in --reserved, or --reserved none."
        )
    return rides


def _evidence(source: Source) -> tuple[bool, str]:
    """Return whether a column says which rides are reservations, and the role of the order times.

    New York's request time for a reservation is the time that was booked, so it gives no lead.
    """
    job, layout = source.job, source.layout
    if job.no_reservations:
        return False, ""
    by_word = bool(job.reserved) or layout.has("reserved")
    requests = ["request"] if by_word or job.min_lead is not None or not layout.city else []
    return by_word, next(iter(layout.of("booked_at", *requests)), "")


def _is_for_later(label: str | None) -> int:
    """Return 1 for a word that marks a reservation, 0 for a request, and -1 for any other."""
    if re.fullmatch(FOR_LATER, key := cells.header_key(label or "")):
        return 1
    return 0 if re.fullmatch(FOR_NOW, key) else cells.is_yes(label)
