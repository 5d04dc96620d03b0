"""Pulses worth trying, made from how a lost trajectory answers to each actuator."""

from collections.abc import Iterator, Sequence

import numpy as np

from agent.arrays import Bools, Floats
from agent.design.emergency import LANES, Emergency
from agent.design.leverage import HOLDS_S, Leverage
from agent.design.pulses import Pulses, Timetable
from agent.design.resorts import Scope

# Shares of all the help that the actuators can give.
_SURVEY = np.array([1.0, 0.9, 0.7, 0.45, 0.2, 0.07, 0.02, 0.005])
_GLANCE = np.array([1.0, 0.6, 0.25, 0.06])
_BELOW = np.array([0.8, 0.6, 0.4, 0.22])
_PUSH = np.array([1.0, 0.8, 0.4, 0.1])
# Shares of the best plan's cost.
_UNDERCUT = np.array([0.95, 0.87, 0.76, 0.62, 0.45, 0.25])
_TAILS_S = np.array([0.3, 0.6, 1.0, 1.6])
# Each device in the network is a port, and a run's time grows with the square of their number.
_MOST_IN_NETWORK = 12
_COMMAND_SHARE = 0.02  # of a device's range
_SUNK_SHARE = 0.01


class Proposer:
    def __init__(self, emergency: Emergency, timetable: Timetable, scope: Scope) -> None:
        self._emergency, self._timetable = emergency, timetable
        self._fleet = fleet = emergency.fleet
        standing, usable = timetable.standing, timetable.usable
        low = np.where(scope.may_lower & usable, fleet.low, np.minimum(standing, 0))
        high = np.where(scope.may_raise & usable, fleet.high, np.maximum(standing, 0))
        self._low = np.where(fleet.latches & (standing > 0), standing, low)
        self._high = np.where(fleet.latches & (standing < 0), standing, high)
        self._latched = timetable.standing * fleet.latches
        self._price = scope.price
        self._fee = _COMMAND_SHARE * (fleet.high - fleet.low)
        self._most_devices = emergency.site.settings.design.max_devices or len(fleet.ids)

    def cost(self, pulses: Pulses) -> Floats:
        if not self._emergency.is_estimated:
            return np.asarray(np.abs(pulses.offset) @ self._price)
        # What is in force is spent already, and each command counts, so that looks do not chatter.
        standing = self._timetable.standing
        more = np.abs(pulses.offset) - np.abs(standing) * (pulses.offset * standing > 0)
        is_moved = (pulses.offset != standing) & (pulses.offset != 0)
        cost = np.maximum(more, _SUNK_SHARE * more) + _SUNK_SHARE * np.abs(standing)
        return np.asarray((cost + is_moved * self._fee) @ self._price)

    def within_scope(self, leverages: Sequence[Leverage]) -> list[Leverage]:
        helps = [one.help for one in leverages]
        if self._fleet.in_network.sum() > _MOST_IN_NETWORK:
            is_kept = self._best_in_network(np.vstack([self._scaled(one) for one in helps]))
            helps = [one * is_kept for one in helps]
        return [Leverage(self._scaled(one)) for one in helps]

    def _scaled(self, help_: Floats) -> Floats:
        """So that the leverage of different slips can be blended."""
        most = (np.maximum(help_ * self._high, help_ * self._low)).sum(axis=1).max()
        return help_ / most if most > 0 else help_

    def _best_in_network(self, help_: Floats) -> Bools:
        """Half are those that help most for their price, and the rest those that help most."""
        standing, in_network = self._timetable.standing, self._fleet.in_network
        most = np.maximum(help_ * (self._high - standing), help_ * (self._low - standing))
        most = most.max(axis=0) * in_network
        thrift = np.abs(help_).max(axis=0) / self._price * (most > 0.02 * most.max())
        kept = np.zeros(len(most), bool)
        kept[np.argsort(-thrift, kind="stable")[: _MOST_IN_NETWORK // 2]] = True
        kept[np.argsort(-np.where(kept, np.inf, most), kind="stable")[:_MOST_IN_NETWORK]] = True
        return np.asarray(kept | ~in_network)

    def _fill(
        self, help_: Floats, hold_s: Floats, base: Floats, sizes: Floats, *, by_cost: bool
    ) -> Pulses:
        """For each row of help and each size, adds to `base` what helps most for its price.

        A size is a cost, or else a share of all the help that is left.
        """
        room = np.where(help_ > 0, self._high - base, base - self._low) * (help_ != 0)
        worth = np.abs(help_)
        if self._most_devices < room.shape[1]:
            rank = np.argsort(np.argsort(np.where(base != 0, -np.inf, -worth * room), axis=1))
            room = room * (rank < self._most_devices)
        measure = np.broadcast_to(self._price, room.shape) if by_cost else worth
        order = np.argsort(-worth / self._price, axis=1)
        rows = np.arange(len(room))[:, None]
        spent = np.empty_like(room)
        spent[rows, order] = np.cumsum((room * measure)[rows, order], axis=1)
        wanted = sizes[None, :, None] * (1 if by_cost else spent.max(axis=1)[:, None, None])
        missing = (spent[:, None] - wanted) / np.maximum(measure, 1e-300)[:, None]
        added = np.maximum(room[:, None] - np.maximum(missing, 0), 0) * np.sign(help_)[:, None]
        added = added.reshape(-1, room.shape[1])
        if not by_cost:  # what is switched gives all of a step, or the wanted help is not reached
            added += np.sign(added) * (self._fleet.tap * self._fleet.is_switched * 0.999)
        offset = self._fleet.settable(np.clip(base + added, self._low, self._high))
        return Pulses(offset, hold_s.repeat(len(sizes), axis=0), np.zeros(len(offset)))

    def _common(self, holds_s: Sequence[float]) -> Floats:
        return np.repeat(np.array(holds_s, float)[:, None], len(self._price), axis=1)

    def scaled(self, pulse: Pulses, factors: Floats, kept: Floats | None = None) -> Pulses:
        # Only what is added to a latched offset is ours to scale, or each plan would ratchet it.
        latched = self._latched if kept is None else kept
        offset = np.clip(
            latched + (pulse.offset - latched) * factors[:, None], self._low, self._high
        )
        # To the nearest step, where a bank or a unit cannot be had in part.
        offset += np.sign(offset - latched) * (self._fleet.tap * self._fleet.is_switched * 0.499)
        count = len(factors)
        hold_s, tail_s = pulse.hold_s.repeat(count, axis=0), pulse.tail_s.repeat(count)
        return Pulses(self._fleet.settable(offset), hold_s, tail_s)

    def unchanged(self) -> Pulses:
        """The offsets in force, released after each hold time; and at once."""
        hold_s = self._common([0.0, *HOLDS_S.tolist()])
        standing = self._timetable.standing
        offset = self._fleet.after(standing, standing * (hold_s > 0))
        return Pulses(offset, hold_s, np.zeros(len(offset)))

    def survey(self, leverage: Leverage, moves: Sequence[Floats], *, is_large: bool) -> Pulses:
        """Sizes from almost nothing to everything, for a first look."""
        hold_s = np.vstack([leverage.own_holds_s, self._common([0.3, 0.65, 1.3, 0.5])])
        help_ = leverage.at(hold_s)
        help_[-1] = self._against_speed() * (~self._fleet.in_network | (help_[0] != 0))
        if is_large:  # where that row would move hundreds of machines, and take a vector of its own
            help_, hold_s = help_[:-1], hold_s[:-1]
        filled = self._fill(help_, hold_s, self._timetable.standing, _SURVEY, by_cost=False)
        return Pulses.join([filled, *self._sized(moves[:2])])

    def glance(self, leverages: Sequence[Leverage], effort: float) -> Pulses:
        """One vector of lanes, with up to that share of all the help."""
        first, *others = leverages
        rows = [(first, first.own_holds_s), *((one, one.own_holds_s) for one in others)]
        rows += [(leverages[-1], hold_s) for hold_s in self._common([0.3, 0.65, 1.3])]
        hold_s = np.array([hold_s for _, hold_s in rows[:4]])
        help_ = np.array([leverage.at(hold_s) for leverage, hold_s in rows[:4]])
        return self._fill(help_, hold_s, self._timetable.standing, effort * _GLANCE, by_cost=False)

    def others(self, leverages: Sequence[Leverage], moves: Sequence[Floats]) -> Iterator[Pulses]:
        """Those that a greedy choice would miss."""
        fleet, standing = self._fleet, self._timetable.standing
        if standing[~fleet.latches].any():
            yield self.unchanged()[::2]
        if (fleet.is_switched & (self._low < self._high)).any():
            yield self._singly(leverages)
        yield from self._sized(moves[:1])

    def _sized(self, moves: Sequence[Floats]) -> Iterator[Pulses]:
        for move in moves:
            if np.count_nonzero(move) <= self._most_devices:
                pulse = Pulses(move[None], self._common([1.0]), np.zeros(1))
                yield self.scaled(pulse, np.array([1.0, 0.5, 0.2, 0.05]))

    def _singly(self, leverages: Sequence[Leverage]) -> Pulses:
        """The switched devices that help most, each alone and at each of its steps."""
        fleet, standing = self._fleet, self._timetable.standing
        helps = np.array([one.at(one.own_holds_s) for one in leverages])
        most = np.maximum(helps * (self._high - standing), helps * (self._low - standing))
        best, rows = most.max(axis=0) * fleet.is_switched, most.argmax(axis=0)
        chosen: list[tuple[int, float]] = []
        for k in np.argsort(-best, kind="stable")[
            : min(np.count_nonzero(best > 0), LANES)
        ].tolist():
            span = (self._high[k] if helps[rows[k], k] > 0 else self._low[k]) - standing[k]
            count = min(round(abs(span) / fleet.tap[k]), 4)
            chosen += [(k, span * (step + 1) / count) for step in range(count)]
        offset = np.tile(standing, (len(chosen := chosen[:LANES]), 1))
        for row, (k, more) in enumerate(chosen):
            offset[row, k] += more
        hold_s = np.array([one.own_holds_s for one in leverages])[rows[[k for k, _ in chosen]]]
        return Pulses(fleet.settable(offset), hold_s, np.zeros(len(offset)))

    def below(self, holding: Pulses, leverage: Leverage, again: int) -> Pulses:
        """Cheaper than the first of those that hold, and the closer to it the more `again`."""
        best, standing = holding.pick(0), self._timetable.standing
        shares = _BELOW ** (1 / (1 + again))
        spent = float(np.abs(best.offset[0] - standing) @ self._price)
        hold_s = np.vstack([leverage.own_holds_s, self._holds_near(best, [1.0])])
        fresh = self._fill(leverage.at(hold_s), hold_s, standing, spent * shares, by_cost=True)
        stretches = np.full(len(shares), 1.35 if again % 2 == 0 else 0.75)
        # Where `best` was itself filled so, the same shares would give the same pulses.
        between = np.sqrt(shares * np.append(1.0, shares[:-1]))
        added = self._added(
            best, np.append(between, shares), np.append(np.ones(len(shares)), stretches)
        )
        return Pulses.join([fresh, added])

    def beyond(self, closest: Pulses) -> Pulses:
        """Stronger or better timed than one that came closest."""
        factors, stretches = np.meshgrid([0.6, 1.0, 1.6, 4.0], [0.55, 0.8, 1.25, 1.8])
        return self._added(closest, factors.ravel(), stretches.ravel())

    def _added(self, pulse: Pulses, factors: Floats, stretches: Floats) -> Pulses:
        """With what it adds to the offsets in force scaled, and its hold times stretched."""
        return self._retimed(pulse, factors, stretches, self._timetable.standing)

    def _against_speed(self) -> Floats:
        """Brakes the machines that run ahead and pushes the others."""
        site, speed_rad_s = self._emergency.site, self._emergency.snapshot.speed_rad_s
        inertia = site.model.inertia
        lead_rad_s = speed_rad_s - speed_rad_s @ inertia / max(inertia.sum(), 1e-300)
        return np.asarray(-lead_rad_s[self._fleet.machine] * self._fleet.drive + 0.0)

    def _holds_near(self, pulse: Pulses, factors: Sequence[float]) -> Floats:
        main_s = pulse.hold_s[0, np.argmax(np.abs(pulse.offset[0]) * self._price)]
        return self._common([round(main_s * factor, 2) for factor in factors])

    def _retimed(
        self, pulse: Pulses, factors: Floats, stretches: Floats, kept: Floats | None = None
    ) -> Pulses:
        sized = self.scaled(pulse, factors, kept)
        return Pulses(sized.offset, (sized.hold_s * stretches[:, None]).round(2), sized.tail_s)

    def undercut(self, best: Pulses, leverage: Leverage, blended: Leverage) -> Pulses:
        """Cheaper pulses, near one that holds."""
        standing = self._timetable.standing
        spent = max(np.abs(best.offset[0]) @ self._price - np.abs(standing) @ self._price, 0)
        hold_s = np.vstack([leverage.own_holds_s, self._holds_near(best, [1.0])])
        help_ = np.vstack([leverage.at(hold_s[0]), blended.at(hold_s[1])])
        fresh = self._fill(help_, hold_s, standing, spent * _UNDERCUT, by_cost=True)
        core = self.scaled(best, np.array([0.6]))
        kept_s = np.where(core.offset != 0, core.hold_s, hold_s[0])
        more = spent * np.array([0.3, 0.1])
        mixed = self._fill(leverage.at(kept_s), kept_s, core.offset[0], more, by_cost=True)
        retimed = self._retimed(best, _UNDERCUT[:4].repeat(3), np.tile([0.7, 1.25, 1.6], 4))
        return Pulses.join([self.scaled(best, _UNDERCUT), retimed, fresh, mixed])

    def push(self, failed: Pulses, leverage: Leverage, blended: Leverage) -> Pulses:
        """Stronger or better-timed pulses, near one that came closest."""
        own_s = leverage.own_holds_s
        kept_s = np.where(failed.offset != 0, failed.hold_s, own_s)
        repaired = self._fill(leverage.at(kept_s), kept_s, failed.offset[0], _PUSH, by_cost=False)
        hold_s = np.vstack([own_s, blended.own_holds_s, self._holds_near(failed, (0.75, 1.3))])
        help_ = np.vstack([leverage.at(hold_s[:1]), blended.at(hold_s[1:])])
        sizes = np.array([1.0, 0.95, 0.85, 0.6])
        fresh = self._fill(help_, hold_s, self._timetable.standing, sizes, by_cost=False)
        same = self.scaled(failed, np.ones(4))
        retimed = self._retimed(failed, np.ones(4), np.array([0.6, 0.8, 1.25, 1.6]))
        staged = Pulses(same.offset, same.hold_s, _TAILS_S)
        resized = self.scaled(failed, np.array([1.15, 1.4, 2.0, 0.8]))
        return Pulses.join([repaired, retimed, staged, resized, fresh])
