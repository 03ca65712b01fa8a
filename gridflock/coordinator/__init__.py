"""The party that sees only grid power: it agrees the plan and keeps the homes on it."""
