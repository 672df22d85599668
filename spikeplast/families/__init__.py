"""The families: each is a kind of model, together with the rules that can train it.

A family defines the base class of its rules, and the event that a rule receives for an update.
Models and rules import their family, and never each other.
"""
