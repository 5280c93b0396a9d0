"""`bookahead import`."""


def command() -> None:
    raise NotImplementedError
