"""Alerts and the heartbeat, against servers on loopback."""

import email
import email.policy
import http.server
import json
import socketserver
import sys
import threading
import traceback
from base64 import b64decode
from contextlib import contextmanager

import numpy as np
import pytest

import eigenwatch as ew
from benchmarks.site_cases import Logger, healthy_until


@pytest.fixture
def blind(tmp_path):
    """A site whose first run raises one event, and has nothing to compute."""
    return Logger(tmp_path, always='name = "Pier <!all> &\\nco"\n' + healthy_until(1))


@contextmanager
def serving(server):
    with server:
        threading.Thread(target=server.serve_forever, args=(0.02,)).start()
        try:
            yield server.server_address[1]
        finally:
            server.shutdown()


@pytest.fixture
def web(monkeypatch):
    """Its address, the requests that it has had, and the statuses of its next answers."""
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    requests, answers = [], []

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers["Content-Length"] or 0))
            requests.append((self.path, body and json.loads(body), self.headers["Authorization"]))
            self.send_response(answers.pop() if answers else 200, self.path)
            self.end_headers()

        do_GET = do_POST

        def log_message(self, *_):
            """Quietly."""

    with serving(http.server.HTTPServer(("127.0.0.1", 0), Handler)) as port:
        yield f"127.0.0.1:{port}", requests, answers


def test_a_failed_delivery_is_tried_again_and_only_a_good_run_has_a_heartbeat(blind, web):
    host, requests, answers = web
    command = [sys.executable, "-c", "import sys; print(sys.stdin.read(), file=open('told', 'a'))"]
    blind.configure(
        f'[alerts]\nwebhook = "http://me:p%40ss@{host}/T0KEN"\nheartbeat = "http://{host}/beat"\n'
        f"command = {json.dumps(command)}"
    )
    answers.append(503)
    first = blind.run()
    assert "the webhook failed (HTTP Error 503" in first["warnings"][-1]
    assert "T0KEN" not in json.dumps(first)
    assert not any("failed (" in text for _ in range(2) for text in blind.run()["warnings"])
    assert [path for path, _, _ in requests] == ["/T0KEN", "/T0KEN", "/beat", "/beat"]
    _, body, login = requests[1]
    assert b64decode(login.split()[1]) == b"me:p@ss"
    assert first["events"][0].items() <= body.items()
    assert first["events"][0].items() <= json.loads((blind.folder / "told").read_text()).items()
    assert body["text"].startswith("Pier &lt;!all&gt; &amp; co: BLIND: the structure is not")
    (attachment,) = body["attachments"]
    assert (body["type"], attachment["content"]["type"]) == ("message", "AdaptiveCard")
    assert attachment["contentType"] == "application/vnd.microsoft.card.adaptive"
    assert attachment["content"]["body"][0]["inlines"][0]["text"].startswith("Pier <!all> & co")


def test_an_event_that_the_receiver_refuses_holds_back_no_alarm(watched, web):
    host, requests, answers = web
    watched.configure(f'[alerts]\nwebhook = "http://{host}/"')
    watched.write(range(3), watched.scaled(0.92), gains=np.array([1, 0, 1, 1]))
    answers.append(400)
    assert "1 event(s) wait" in watched.run()["warnings"][-1]
    watched.run()
    assert [body["kind"] for _, body, _ in requests] == ["sensor", "damage", "sensor"]


@pytest.mark.parametrize(
    ("form", "keys"), [("slack", {"text", "mrkdwn"}), ("teams", {"type", "attachments"})]
)
def test_a_strict_receiver_gets_only_its_own_keys(blind, web, form, keys):
    blind.configure(f'[alerts]\nwebhook = "http://{web[0]}/"\nwebhook_format = "{form}"')
    blind.run()
    assert web[1][0][1].keys() == keys


def test_a_failing_commands_error_output_is_shown_without_its_secrets(blind, cli):
    script = "import sys; sys.exit(f'mailbox full {sys.argv[1:]} {sys.argv[1][8:]}')"
    words = ["--token=SECRET1", "-uSECRET2", "Authorization: Bearer SECRET3", "x://a:SECRET4@b/"]
    blind.configure(f"[alerts]\ncommand = {json.dumps([sys.executable, '-c', script, *words])}")
    outcome = cli("monitor", blind.site, "-o", blind.folder / "out")
    assert "exit status 1: mailbox full" in outcome.stderr
    assert "SECRET" not in outcome.stdout + outcome.stderr
    written = [path for path in blind.folder.rglob("*") if path.is_file() and path != blind.site]
    assert not any(b"SECRET" in path.read_bytes() for path in written)


@pytest.mark.parametrize(
    "lines",
    [
        'webhook = "htps://127.0.0.1/SECRET"',
        'webhook = ["https://127.0.0.1/SECRET"]',
        'heartbeat = "http://127.0.0.1:SECRET/"',
        'command = "notify --password SECRET"',
        'email = "smtp://me:SECRET@127.0.0.1"',
        'email = {server = "me:SECRET@127.0.0.1", to = "a@example.org"}',
        'email = {server = "127.0.0.1", to = "nobody", password = "SECRET"}',
    ],
)
def test_a_refused_setting_is_not_repeated(blind, lines):
    blind.configure(f"[alerts]\n{lines}")
    with pytest.raises(ew.InputError, match="alerts") as refusal:
        blind.run()
    assert "SECRET" not in "".join(traceback.format_exception(refusal.value))


@pytest.fixture
def smtp():
    """Its port, and the commands and letters that it has had. It offers no encryption."""
    commands, letters = [], []

    class Handler(socketserver.StreamRequestHandler):
        def handle(self):
            self.wfile.write(b"220 ready\r\n")
            for line in self.rfile:
                commands.append(line.decode().strip())
                word = line[:4].upper()
                if word == b"DATA":
                    self.wfile.write(b"354 go on\r\n")
                    text = b"".join(iter(self.rfile.readline, b".\r\n"))
                    letters.append(email.message_from_bytes(text, policy=email.policy.default))
                own = {b"EHLO": b"250-hello\r\n250 AUTH PLAIN", b"AUTH": b"235", b"QUIT": b"221"}
                answer = b"550" if b"<gone@" in line else own.get(word, b"250")
                self.wfile.write(answer + b" \r\n")

    with serving(socketserver.TCPServer(("127.0.0.1", 0), Handler)) as port:
        yield port, commands, letters


def test_email_sends_no_password_in_the_clear_unless_told_to(blind, smtp, monkeypatch):
    port, commands, letters = smtp
    monkeypatch.setenv("MAIL_PASSWORD", "SECRET")
    table = (
        f'[alerts.email]\nserver = "127.0.0.1"\nport = {port}\nuser = "me"\n'
        'password_env = "MAIL_PASSWORD"\nto = ["a@example.org", "b@example.org"]\n'
    )
    blind.configure(table)
    assert "the email failed (STARTTLS" in blind.run()["warnings"][-1]
    assert not any(command.startswith("AUTH") for command in commands)
    blind.configure(table + 'security = "none"')
    blind.run()
    blind.run()
    (letter,) = letters
    assert letter["Subject"].startswith("Pier <!all> & co: BLIND")
    assert "Event: blind-" in letter.get_content()
    assert sum(command.lower().startswith("rcpt") for command in commands) == 2
    assert (
        b64decode(next(c for c in commands if c.startswith("AUTH")).split()[2]) == b"\0me\0SECRET"
    )


def test_one_refused_address_does_not_send_the_others_a_mail_at_every_run(blind, smtp):
    port, _, letters = smtp
    blind.configure(
        f'[alerts.email]\nserver = "127.0.0.1"\nport = {port}\n'
        'to = ["a@example.org", "gone@example.org"]'
    )
    assert "refused gone@example.org" in blind.run()["warnings"][-1]
    blind.run()
    assert len(letters) == 1
