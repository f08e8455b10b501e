"""The table [alerts] of a site file. Its addresses and commands may hold passwords and tokens."""

import re
from typing import Annotated, Any, Literal
from urllib.parse import urlsplit

from pydantic import Field, PositiveFloat, PositiveInt, model_validator

from eigenwatch.text.toml_files import TomlTable

Share = Annotated[float, Field(gt=0, lt=1)]
_MAILBOX = re.compile(r"[^\s@<>,;]+@[^\s@<>,;]+")


class Email(TomlTable):
    """The password is best kept in the environment variable that `password_env` names."""

    server: str
    to: list[str]
    sender: str | None = Field(default=None, alias="from")
    port: Annotated[int, Field(gt=0, lt=65_536)] | None = None
    security: Literal["starttls", "tls", "none"] | None = None
    user: str | None = None
    password: str | None = Field(default=None, repr=False)
    password_env: str | None = None

    @model_validator(mode="before")
    @classmethod
    def _without_echo(cls, table: Any) -> Any:
        if not isinstance(table, dict):
            return table
        if not isinstance(table.get("password", ""), str):
            raise ValueError("write the password in quotes")
        if re.search(r"[@/]", str(table.get("server", ""))):
            raise ValueError("server is only the host's name; give port, user and password apart")
        return table | ({"to": [table["to"]]} if isinstance(table.get("to"), str) else {})

    @model_validator(mode="after")
    def _has_mailboxes(self) -> "Email":
        if not self.to or not all(map(_MAILBOX.fullmatch, [*self.to, self.sender or self.to[0]])):
            raise ValueError('write each address as "duty@example.org", and several as a list')
        return self


class Alerts(TomlTable):
    # With three windows in a row, chance alone raises no alarm in a structure's life.
    alpha: Share = 0.001
    persistence: PositiveInt = 3
    silence_seconds: PositiveFloat | None = None
    remind_hours: Annotated[float, Field(ge=0)] = 24.0
    webhook: str | None = Field(default=None, repr=False)
    webhook_format: Literal["slack", "teams"] | None = None
    heartbeat: str | None = Field(default=None, repr=False)
    command: list[str] | None = Field(default=None, repr=False)
    email: Email | None = None

    @model_validator(mode="before")
    @classmethod
    def _without_echo(cls, table: Any) -> Any:
        """The refusal of a single key would repeat its value, so these are checked here."""
        if not isinstance(table, dict):
            return table
        for key in ("webhook", "heartbeat"):
            if key in table and not _is_web_address(table[key]):
                raise ValueError(f"{key} must be one address that starts with https:// or http://")
        words = table.get("command", [""])
        if not (isinstance(words, list) and words and all(isinstance(w, str) for w in words)):
            raise ValueError('write command as a list of words, such as ["notify", "--urgent"]')
        if not isinstance(table.get("email", {}), dict):
            raise ValueError("write email as a table [alerts.email] with a server and to")
        return table

    def routes(self) -> list[str]:
        """The ways in which events are to be delivered."""
        return [route for route in ("webhook", "command", "email") if getattr(self, route)]


def _is_web_address(address: Any) -> bool:
    try:
        parts = urlsplit(address)
        return parts.scheme in ("http", "https") and bool(parts.hostname) and parts.port != 0
    except (ValueError, TypeError, AttributeError):
        return False
