"""Whether several rules together give a server a rate that depends on its own gap alone, and what that rate is.

Sites are counted from the server, towards its clients. With the gap n, the sites 1 to n hold clients, and the site
n + 1 holds the next server. All else is the *context*: that server's species, the sites past it, and those behind.

The rate is the sum over the rules that match. Listing the contexts would cost species^width. Instead, draw one at
random. If the mean rate, given that a rule matches, is the overall mean for every rule, then the rate is uncorrelated
with each of its own terms. So its variance is 0, and it is the same in every context.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from math import prod
from typing import NamedTuple, TypeAlias

import sympy as sp

Needs: TypeAlias = Mapping[int, str]  # the species that some sites must hold


class Term(NamedTuple):
    """What one `rule` adds to a rate, wherever the sites around the server meet its `needs`."""

    rule: str
    needs: Needs
    rate: sp.Expr


@dataclass(frozen=True)
class Gap:
    """The surroundings of a server that has `length` clients. `servers` are the species of server."""

    length: int
    client: str
    servers: Collection[str]

    def _choices(self, site: int) -> int:
        """The number of species that a site of the context can hold."""
        return len(self.servers) if site == self.length + 1 else len(self.servers) + 1

    def _allows(self, site: int, species: str) -> bool:
        if 1 <= site <= self.length:
            return species == self.client
        return site != self.length + 1 or species != self.client

    def open_terms(self, terms: Sequence[Term]) -> list[Term]:
        """Return the terms that can match at this gap, each with only what it needs of the context."""

        def of_context(needs: Needs) -> Needs:
            beyond = {site: species for site, species in needs.items() if not 1 <= site <= self.length}
            return {site: species for site, species in beyond.items() if self._choices(site) > 1}

        return [
            term._replace(needs=of_context(term.needs))
            for term in terms
            if all(self._allows(site, species) for site, species in term.needs.items())
        ]

    def _mean_rate(self, terms: Sequence[Term], given: Needs) -> sp.Expr:
        """The mean over the contexts that meet the needs `given`."""
        chances: dict[sp.Expr, Fraction] = defaultdict(Fraction)
        for term in terms:
            if all(given.get(site, species) == species for site, species in term.needs.items()):
                contexts = prod(self._choices(site) for site in term.needs if site not in given)
                chances[term.rate] += Fraction(1, contexts)
        return sp.Add(*(sp.Rational(chance) * rate for rate, chance in chances.items()))

    def term_that_sees_more(self, terms: Sequence[Term], is_zero: Callable[[sp.Expr], bool]) -> Term | None:
        """Return one of the `open_terms` whose context matters to their sum, or None if no context does."""
        mean = self._mean_rate(terms, given={})
        return next((term for term in terms if not is_zero(self._mean_rate(terms, term.needs) - mean)), None)


def rate_in_any_context(terms: Sequence[Term], server: str) -> sp.Expr:
    """Return the sum of `open_terms` to which no context matters. It is taken where all other sites hold `server`."""
    return sp.Add(*(term.rate for term in terms if set(term.needs.values()) <= {server}))
