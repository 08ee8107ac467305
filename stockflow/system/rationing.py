"""Serve the outflows of a non-negative stock in order of priority, as XMILE does."""

from collections import defaultdict

from stockflow.errors import StockflowError
from stockflow.expr.tree import DT, Expr, call, name, names_in, substitute, total
from stockflow.system.network import Network, Transition, in_order


def ration(network: Network) -> None:
    """Cap each flow that has a priority at what is left for it, so its readers see the cap too."""
    model = network.model
    ranked = [key for key, flow in model.flows.items() if flow.priority]
    queues: dict[str, list[str]] = defaultdict(list)
    for key in sorted(ranked, key=lambda key: model.flows[key].priority or 0):
        source = model.flows[key].source
        state = network.states.get(source or "")
        if not (source and state and state.non_negative) or state.whole or source in network.phases:
            raise _refusal(key, "its source must be a continuous, non-negative stock with no delay")
        queues[source].append(key)
    touching: dict[str, list[Transition]] = defaultdict(list)
    for transition in network.transitions:
        for stock in queues.keys() & transition.changes.keys():
            touching[stock].append(transition)
    for stock, queue in queues.items():
        if drawn := [t.flow for t in touching[stock] if t.stochastic]:
            raise _refusal(
                queue[0], f"no stochastic flow may touch '{stock}', and '{drawn[0]}' does"
            )
        for i, key in enumerate(queue):
            gains = [t.rate * t.changes[stock] for t in touching[stock] if t.flow not in queue[i:]]
            left = name(stock) / DT + total(_without_loop(network, key, gains))
            network.unrationed[key] = wanted = name(f"{key}`wanted")
            network.formulas[wanted.value] = network.formulas[key]
            network.formulas[key] = call("min", wanted, call("max", 0, left))


def _refusal(key: str, need: str) -> StockflowError:
    return StockflowError(f"Flow '{key}': for it to have a priority, {need}. Remove the priority.")


def _without_loop(network: Network, key: str, gains: list[Expr]) -> list[Expr]:
    """A gain that depends on the flow itself counts at its full rate, or else not at all."""
    kept = []
    for gain in gains:
        for form in (gain, substitute(gain, network.unrationed)):
            if key not in in_order(network.formulas, names_in(form)):
                kept.append(form)
                break
    return kept
