"""The top of the bulletin: who is in flood, who may be, and of whom nothing can be promised."""

from collections.abc import Sequence
from html import escape

from hydroqr._core.messages import counted
from hydroqr._core.remarks import Flag
from hydroqr._engine.warning.outlook import POSSIBLE
from hydroqr._engine.warning.standing import OLD_HOURS, State
from hydroqr._plots import canvas
from hydroqr._plots.pages.bulletin_style import Card, age, state_words

MOST_NAMED = 12
_CAUTIONS = {
    Flag.BEYOND_THE_RECORD: ("Beyond the record", "The model has seen nothing like it, so the height is less sure."),
    Flag.MISSING_INPUT: ("Input missing", "It was filled from what is left."),
    Flag.DOUBTED_INPUT: ("Input doubted", "Each gauge's status says which."),
    Flag.DOUBTED: ("Reading doubted", ""),
    Flag.RATING_EXTRAPOLATED: ("Rating extrapolated", "The stage is less sure than the flow."),
    Flag.CUT | Flag.PARTIAL: ("Hours missing from the forecast", ""),
    Flag.STALE: ("Stale", ""),
}


def headline(cards: Sequence[Card], absent: Sequence[str]) -> str:
    """``cards`` are in the page's order."""
    above, likely, possible, uncertain, clear, unwatched = (
        [card for card in cards if card.gauge.state == state] for state in State
    )
    if len(unwatched) == len(cards):
        made = sum(not card.gauge.failed for card in cards)
        who = f"{made:,} of {counted(len(cards), 'gauge')} {'has' if made == 1 else 'have'}"
        return f'<p class="answer">{who} a forecast. No warning level is set.</p>\n'
    at_risk, watched = likely + possible, len(cards) - len(unwatched)
    when = "at some time" if all(card.style.members for card in cards) else "in any one step"
    chance = f"a chance of {canvas.percent(POSSIBLE)} or more of passing a warning level {when}"
    parts = []
    if above:
        stopped = any(card.gauge.has_stopped for card in above)
        verb = ("are" if above[1:] else "is") + (f", or {'were' if above[1:] else 'was'} when last read," * stopped)
        lead = f"{len(above):,} of {counted(watched, 'gauge')} {verb} above a warning level:"
        parts.append(_listed(lead, [_in_flood(card) for card in above]))
    if at_risk:
        who = f"{len(at_risk):,} more" if above else f"{len(at_risk):,} of {counted(watched, 'gauge')}"
        lines = [f"{card.link}: {_ahead(card)}{_despite(card)}" for card in at_risk]
        parts.append(_listed(f"{who} {'have' if at_risk[1:] else 'has'} {chance}:", lines))
    if uncertain or absent:
        reasons: dict[str, list[str]] = {}
        for card in uncertain:
            reasons.setdefault("; ".join(card.gauge.doubts), []).append(card.link)
        reasons |= {"not in the data": list(map(escape, absent))} if absent else {}
        lines = [f"{_some(names)}: {escape(reason)}" for reason, names in reasons.items()]
        parts.append(_listed(f"No all-clear can be given for {counted(len(uncertain) + len(absent), 'gauge')}:", lines))
    closing = []
    if clear:
        first = min(clear, key=lambda card: card.gauge.ending.time)
        until = f"up to {first.style.moment(first.gauge.ending.time)}"
        who = "other has" if len(clear) == 1 else "others each have"
        closing.append(
            f"{len(clear):,} {who} under a {canvas.percent(POSSIBLE)} chance of passing one {when}, {until}."
            if parts or unwatched
            else f"No gauge has {chance}, {until}."
        )
    if unwatched:
        closing.append(f"{counted(len(unwatched), 'more has', 'more have')} no warning level.")
    state = min(cards[0].gauge.state, State.UNCERTAIN if absent else State.CLEAR)
    text = "".join(parts) + (f"<p>{' '.join(closing)}</p>" if closing else "")
    return f'<div class="answer state-{state.name.lower()}">{text}</div>\n'


def caution_box(cards: Sequence[Card], absent: Sequence[str]) -> str:
    """The gauges with each kind of remark, whether or not they have warning levels."""
    kinds = [
        ("No forecast", "", [card.link for card in cards if card.gauge.failed]),
        ("Not in the data", "", [escape(name) for name in absent]),
        (f"No reading for {OLD_HOURS} hours", "", [card.link for card in cards if card.gauge.is_old]),
        ("Stamped in the future", "Check the clock.", [card.link for card in cards if card.gauge.is_in_the_future]),
        *((*words, [card.link for card in cards if card.gauge.flags & flag]) for flag, words in _CAUTIONS.items()),
    ]
    lines = [f"<b>{kind} ({len(names):,}):</b> {_some(names)}. {meaning}" for kind, meaning, names in kinds if names]
    return f'<p class="caution">{"<br>".join(lines)}</p>\n' if lines else ""


def _in_flood(card: Card) -> str:
    gauge, style = card.gauge, card.style
    reading = f"{style.amount(gauge.trusted.value)} on {style.moment(gauge.trusted.time)}"
    text = f"{card.link}: {escape(state_words(gauge))} ({style.amount(gauge.passed[-1].value)}), at {reading}"
    text += f", {age(gauge)}" if gauge.has_stopped else ""
    return text + (f"; then {_ahead(card)}" if gauge.threatened else "") + _despite(card)


def _ahead(card: Card) -> str:
    """The chance of each level that is threatened, and the time of the first."""
    first, *others = card.gauge.threatened
    chances = [f"{escape(level.name)} <b>{level.chance_text}</b>" for level in (first, *others)]
    return ", ".join([f"{chances[0]} from about {card.style.moment(first.time)}", *chances[1:]])


def _despite(card: Card) -> str:
    return f" <i>({escape('; '.join(card.gauge.doubts))})</i>" if card.gauge.doubts else ""


def _listed(lead: str, lines: list[str]) -> str:
    lines = lines[:MOST_NAMED] + [f"and {len(lines) - MOST_NAMED:,} more"] * (len(lines) > MOST_NAMED)
    return f"<p><b>{lead}</b></p><ul>{''.join(f'<li>{line}.</li>' for line in lines)}</ul>"


def _some(names: list[str]) -> str:
    return ", ".join(names[:MOST_NAMED]) + (f" and {len(names) - MOST_NAMED:,} more" if len(names) > MOST_NAMED else "")
