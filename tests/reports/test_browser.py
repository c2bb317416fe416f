"""The page in a real browser, at a desk's width and at a phone's."""

import functools
import html
import http.server
import json
import os
import re
import shutil
import subprocess
import threading

import pytest

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
FLAGS = [
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync", "--no-proxy-server"),
    *("--disable-background-networking", "--disable-component-update"),
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    *(["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []),
]
# The report allows no script, so a page around it does the looking.
FRAMES = """<!DOCTYPE html><link rel="icon" href="data:,">
<iframe id="wide" src="report.html" width="1200"></iframe>
<iframe id="narrow" src="report.html" width="360"></iframe>
<iframe id="unguarded" src="unguarded.html"></iframe>
<iframe id="control" src="control.html"></iframe>
<script>
function ink(image) {
  if (!image.naturalWidth) return 0;
  const pen = Object.assign(document.createElement("canvas"), {width: 300, height: 300}).getContext("2d");
  pen.drawImage(image, 0, 0, 300, 300);
  return pen.getImageData(0, 0, 300, 300).data.filter((value, at) => at % 4 == 0 && value && value < 230).length;
}
onload = () => {
  const found = {};
  for (const {id, contentWindow, contentDocument: page} of document.querySelectorAll("iframe")) {
    const width = page.documentElement.clientWidth, images = [...page.images];
    found[id] = {
      requests: contentWindow.performance.getEntriesByType("resource").map(each => each.name),
      ink: images.map(ink),
      rearranged: images.map(each => each.currentSrc != each.src),
      cut: images.filter(each => each.getBoundingClientRect().right > width).length,
      overflow: page.documentElement.scrollWidth - width,
      typeset: [...page.querySelectorAll("math")].map(each => each instanceof contentWindow.MathMLElement),
    };
  }
  document.body.innerHTML = "<pre></pre>";
  document.querySelector("pre").textContent = JSON.stringify(found);
};
</script>"""


@pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not installed")
def test_figures_render_wide_and_narrow_with_no_request(awkward, tmp_path):
    # Without its policy too, which would hide a request by blocking it.
    unguarded, policies = re.subn(r'<meta http-equiv="Content-Security-Policy".*?>', "", awkward.html)
    assert policies == 1
    pages = {"index": FRAMES, "report": awkward.html, "unguarded": unguarded, "control": '<img src="absent.png">'}
    for name, text in pages.items():
        (tmp_path / f"{name}.html").write_text(text, encoding="utf-8")
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        address = f"http://127.0.0.1:{server.server_port}/"
        command = [CHROMIUM, *FLAGS, f"--user-data-dir={tmp_path / 'profile'}", "--dump-dom", address]
        try:
            done = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=180, check=False)
        finally:
            server.shutdown()
    answer = re.search(r"<pre>(\{.*)</pre>", done.stdout)
    assert answer, done.stderr
    found = json.loads(html.unescape(answer[1]))

    control = found.pop("control")
    assert (control["requests"], control["ink"]) == ([f"{address}absent.png"], [0])
    for view in found.values():
        assert view["requests"] == []
        assert len(view["ink"]) == len(awkward.report.figures) and min(view["ink"]) > 500
        assert view["typeset"] and all(view["typeset"])
    assert [(found[each]["cut"], found[each]["overflow"]) for each in ("wide", "narrow")] == [(0, 0), (0, 0)]
    assert not any(found["wide"]["rearranged"])
    assert found["narrow"]["rearranged"] == [len(each.axes) > 1 for each in awkward.report.figures.values()]
