"""The expression tree: parse, trace, evaluate, differentiate, bound and print."""
