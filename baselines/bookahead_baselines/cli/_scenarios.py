"""`bookahead scenarios`."""


def command() -> None:
    raise NotImplementedError
