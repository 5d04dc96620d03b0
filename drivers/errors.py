"""What goes wrong between us and the field."""


class LinkError(Exception):
    """A peer could not be reached, or did not answer as it should."""


class NotSentError(LinkError):
    """Nothing left this machine."""


class RejectedError(LinkError):
    """The peer answered that it will not do this."""


class SetupError(Exception):
    """A setting cannot be used: a secret, a certificate, or a port to listen on."""
