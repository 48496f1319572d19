"""Run a script in a page, in a real browser."""

import html
import json
import os
import re
import shutil
import subprocess
import threading

import pytest

CHROMIUM, FIREFOX = (
    next(filter(None, map(shutil.which, names)), None)
    for names in (["chromium", "chromium-browser"], ["firefox-esr", "firefox"])
)
needs_chromium = pytest.mark.skipif(CHROMIUM is None, reason="needs Chromium on the PATH")

_PROBE = """<script>addEventListener("load", () => (async () => {
    const all = (query) => [...document.querySelectorAll(query)];
    const pause = () => new Promise((done) => setTimeout(done, 99));
    const set = (control, to) => Object.assign(control, to).dispatchEvent(new Event("input"));
    await pause();
    SCRIPT
})().catch(String).then((found) => parent.postMessage(JSON.stringify(found), "*")))</script>"""
# A window has a least width, and a frame has none.
_FRAME = """<body style="margin: 0"><iframe src="PAGE" style="width: WIDTHpx; height: 800px; border: 0">
</iframe><script>onmessage = ({ data }) => {
    document.body.dataset.seen = data;
    window.dump?.(`SEEN ${data}\\n`);
}</script>"""


def seen_in(page, script, width=1000, browser=None, seconds=5):
    """What ``script`` returns, as the body of an async function that is run at each load."""
    probed, frame = page.with_name("probed.html"), page.with_name("frame.html")
    text = page.read_text(encoding="utf-8")
    probed.write_text(text + _PROBE.replace("SCRIPT", script), encoding="utf-8")
    frame.write_text(_FRAME.replace("PAGE", probed.name).replace("WIDTH", str(width)))
    (profile := page.parent / "profile").mkdir(exist_ok=True)
    return json.loads((_firefox if browser == "firefox" else _chromium)(frame, profile, seconds))


def _chromium(frame, profile, seconds):
    flags = [
        *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
        *("--disable-background-networking", "--disable-component-update", "--dump-dom"),
        *(["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []),
        *(f"--user-data-dir={profile}", "--window-size=1100,900"),
        f"--virtual-time-budget={1000 * seconds}",
    ]
    done = subprocess.run(
        [CHROMIUM, *flags, frame.as_uri()], capture_output=True, text=True, timeout=120, check=True
    )
    return html.unescape(re.search('data-seen="(.*?)"', done.stdout)[1])


def _firefox(frame, profile, seconds):
    settings = {"browser.dom.window.dump.enabled": "true", "network.dns.disabled": "true"}
    (profile / "user.js").write_text(
        "".join(f'user_pref("{k}", {v});' for k, v in settings.items())
    )
    command = [FIREFOX, "--headless", "--no-remote", "--profile", profile, frame.as_uri()]
    with subprocess.Popen(command, stdout=subprocess.PIPE, encoding="utf-8") as process:
        (timer := threading.Timer(60 + seconds, process.kill)).start()
        found = next((line[5:] for line in process.stdout if line.startswith("SEEN ")), "null")
        timer.cancel()
        process.terminate()
    return found
