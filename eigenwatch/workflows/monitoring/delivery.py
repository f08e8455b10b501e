"""Send events to a webhook, a command and mailboxes, and call the heartbeat.

Addresses and commands hold passwords and tokens, so no message here repeats them.
"""

import base64
import http.client
import json
import os
import re
import smtplib
import ssl
import subprocess
import urllib.request
from email.message import EmailMessage
from email.utils import formatdate, make_msgid
from typing import Any
from urllib.parse import unquote, urlsplit

from eigenwatch.catalog.archive.alerts import Alerts
from eigenwatch.catalog.archive.analyses import TESTS
from eigenwatch.catalog.archive.index import ArchiveIndex
from eigenwatch.catalog.archive.site_file import Site
from eigenwatch.workflows.monitoring.event_log import Event, read_events

_SECONDS = 30
_FAILURES = (OSError, ValueError, subprocess.SubprocessError, http.client.HTTPException)
_URGENT = (*TESTS, "blind")
_BUSY = (408, 429, 502, 503, 504)  # answers in HTTP that say nothing about the event
_MOST_SHOWN = 400  # characters, from the end of a command's error output
_SHORTEST_SECRET = 4
_ADDRESS = re.compile(r"\w+://[^\s'\"]+")
_AFTER_KEYWORD = re.compile(
    r"(?i)(?:pass\w*|token|secret|key|auth\w*|bearer|basic|\s-u)(?=[\s'\"=:]+([^\s'\"&;,]+))"
)


def deliver(site: Site, index: ArchiveIndex) -> list[str]:
    """Send what is due, in order, and say what failed: that is tried again by the next run."""
    failures: list[str] = []
    senders = {"webhook": _post, "command": _run, "email": _mail}
    for route in site.alerts.routes():
        due = read_events(index, "id IN (SELECT event FROM deliveries WHERE route = ?)", route)
        cause, n_waiting = "", len(due)
        for event in due:
            # A receiver that refuses one event, as of a kind it does not know, must hold no alarm.
            if cause and event["kind"] not in _URGENT:
                continue
            try:
                if remark := senders[route](site, {"site": site.title} | event):
                    failures.append(remark)
            except _FAILURES as error:
                cause = cause or _cause(error, site.alerts)
                if _is_refusal(error):
                    continue
                break
            index.rows("DELETE FROM deliveries WHERE event = ? AND route = ?", event["id"], route)
            n_waiting -= 1
        if cause:
            failures.append(
                f"the {route} failed ({cause}); {n_waiting} event(s) wait for the next run"
            )
    return list(dict.fromkeys(failures))


def _is_refusal(error: BaseException) -> bool:
    """Whether the receiver is there, and may well take another event."""
    if isinstance(error, urllib.error.HTTPError):
        return error.code not in _BUSY
    return isinstance(error, subprocess.CalledProcessError | smtplib.SMTPDataError)


def call_heartbeat(site: Site) -> list[str]:
    """A warning, if it fails."""
    try:
        if site.alerts.heartbeat:
            _request(site.alerts.heartbeat, None)
    except _FAILURES as error:
        return [f"the heartbeat failed ({_cause(error, site.alerts)})"]
    return []


def _headline(event: Event) -> str:
    kind = "ALARM" if event["kind"] in TESTS else event["kind"].replace("blind", "BLIND")
    return " ".join(f"{event['site']}: {kind}: {event['message']}".split())


def _text(event: Event) -> str:
    advice = [event["advice"]] if event.get("advice") else []
    return "\n".join([_headline(event), *advice, f"Time: {event['time']}. Event: {event['id']}"])


def _post(site: Site, event: Event) -> None:
    """Slack reads `text`, a Teams workflow the Adaptive Card, and a user's program the event."""
    address, text = site.alerts.webhook or "", _text(event)
    form = site.alerts.webhook_format
    if form is None and re.search(r"(^|\.)slack(-gov)?\.com$", urlsplit(address).hostname or ""):
        form = "slack"
    # Slack takes these three characters for links and mentions.
    escaped = text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    slack = {"text": escaped, "mrkdwn": False}
    # Unlike a TextBlock, a TextRun is never read as Markdown.
    lines = [
        {"type": "RichTextBlock", "inlines": [{"type": "TextRun", "text": line}]}
        for line in text.splitlines()
    ]
    card = {
        "$schema": "http://adaptivecards.io/schemas/adaptive-card.json",
        "type": "AdaptiveCard",
        "version": "1.2",
        "body": lines,
    }
    attachment = {"contentType": "application/vnd.microsoft.card.adaptive", "contentUrl": None}
    teams = {"type": "message", "attachments": [attachment | {"content": card}]}
    bodies: dict[str | None, Any] = {"slack": slack, "teams": teams, None: event | slack | teams}
    _request(address, json.dumps(bodies[form]).encode())


class _NoRedirect(urllib.request.HTTPRedirectHandler):
    """A redirected POST loses its body, and would pass for delivered."""

    def redirect_request(self, *_: Any, **__: Any) -> None:
        return None


def _request(address: str, body: bytes | None) -> None:
    parts, headers = urlsplit(address), {"Content-Type": "application/json"} if body else {}
    if parts.username is not None:  # urllib would take these for a part of the host's name
        login = f"{unquote(parts.username)}:{unquote(parts.password or '')}".encode()
        headers["Authorization"] = f"Basic {base64.b64encode(login).decode()}"
        address = parts._replace(netloc=parts.netloc.rpartition("@")[2]).geturl()
    request = urllib.request.Request(address, body, headers)
    try:
        urllib.request.build_opener(_NoRedirect).open(request, timeout=_SECONDS).close()
    except urllib.error.HTTPError as error:
        error.close()
        raise


def _run(site: Site, event: Event) -> None:
    """No shell: the event goes to standard input, and nothing of it into the command."""
    body = json.dumps(event | {"text": _text(event)}).encode()
    options: dict[str, Any] = {"cwd": site.origin.parent, "timeout": _SECONDS, "input": body}
    subprocess.run(site.alerts.command or [], check=True, capture_output=True, **options)


def _mail(site: Site, event: Event) -> str:
    """A warning, if some addresses are refused. The others must not get the mail at every run."""
    email = site.alerts.email
    assert email is not None
    message, sender = EmailMessage(), email.sender or email.to[0]
    message["Subject"], message["From"], message["To"] = (
        _headline(event),
        sender,
        ", ".join(email.to),
    )
    message["Date"] = formatdate(localtime=False)
    message["Message-ID"] = make_msgid(domain=sender.partition("@")[2])
    message.set_content(_text(event) + "\n", cte="quoted-printable")
    security = email.security or ("tls" if email.port == 465 else "starttls" if email.user else "")
    port = email.port or {"tls": 465, "starttls": 587}.get(security, 25)
    password = _password(site.alerts)
    if email.user and password is None:
        raise ValueError(
            f"no password is set{f' in ${email.password_env}' * bool(email.password_env)}"
        )
    checked = ssl.create_default_context()
    with (
        smtplib.SMTP_SSL(email.server, port, timeout=_SECONDS, context=checked)
        if security == "tls"
        else smtplib.SMTP(email.server, port, timeout=_SECONDS)
    ) as server:
        server.ehlo()
        if security == "starttls" or (not security and server.has_extn("starttls")):
            server.starttls(context=checked)
        if email.user:
            server.login(email.user, password or "")
        refused = ", ".join(server.send_message(message))
    return refused and f"the mail server refused {refused}; correct that in [alerts.email]"


def _password(alerts: Alerts) -> str | None:
    email = alerts.email
    return (os.environ.get(email.password_env or "") or email.password) if email else None


def _cause(error: BaseException, alerts: Alerts) -> str:
    said = ""
    if isinstance(error, subprocess.CalledProcessError | subprocess.TimeoutExpired):
        ended = getattr(error, "returncode", None)
        text = f"no end after {_SECONDS} s" if ended is None else f"exit status {ended}"
        said = (error.stderr or b"").decode(errors="replace")
    elif isinstance(error, urllib.error.HTTPError):
        text = f"HTTP Error {error.code}: {http.client.responses.get(error.code, 'unknown')}"
    elif isinstance(error, http.client.InvalidURL | UnicodeError):
        text = "its address or password has a space or a character that cannot be sent"
    elif isinstance(error, FileNotFoundError):
        text = "its program is not found"
    else:
        text, said = "", str(getattr(error, "reason", None) or error) or type(error).__name__
    for secret in sorted(_secrets(alerts), key=len, reverse=True):
        said = said.replace(secret, "***")
    return ": ".join(filter(None, [text, " ".join(said.split())[-_MOST_SHOWN:]]))


def _secrets(alerts: Alerts) -> set[str]:
    """Whatever could be one: an error output may repeat an address, an argument or a part of it."""
    words = (alerts.command or [])[1:]
    found = {word for word in words if not word.startswith("-")} | {_password(alerts) or ""}
    for word in words:
        found |= {match[1] for match in _AFTER_KEYWORD.finditer(word)}
        if not re.search(r"\s", word):
            found |= {*re.split("[=:]", word)[1:], word[2:] if re.match(r"-\w", word) else ""}
    text = " ".join([alerts.webhook or "", alerts.heartbeat or "", *words])
    for address in _ADDRESS.findall(text):
        host, _, rest = re.sub(r"[?#]", "/", address.partition("://")[2]).partition("/")
        pieces = [*host.rpartition("@")[0].split(":"), *re.split("[/&=]", rest)]
        found |= {address, *pieces, *map(unquote, pieces)}
    return {each for each in found if len(each) >= _SHORTEST_SECRET}
