"""Seconds from a click in the studio until the page has the edited building, in headless Chromium.

python benchmarks/studio.py [MESH] [--picture FILE.png]
"""

import argparse
import contextlib
import shutil
import time
from pathlib import Path

from playwright.sync_api import sync_playwright

from urbanjax import detail
from urbanjax.city import procedural_district
from urbanjax.io import load_mesh
from urbanjax.studio.app import Studio
from urbanjax.studio.session import Session

# Without a GPU, drawing every frame would take all the processor's time.
FEW_FRAMES = """
requestAnimationFrame = f => setTimeout(() => f(performance.now()), 200);
cancelAnimationFrame = clearTimeout;
"""


def main(mesh, picture):
    mesh = load_mesh(mesh) if mesh else procedural_district(1, (1, 1))[0]
    session = Session(detail.Detailer(mesh), detail.Styles(), detail.Settings(), {}, [])
    studio = Studio(mesh, session, Path("studio"), port=0)
    with contextlib.closing(studio), sync_playwright() as driver:
        flags = ["--enable-unsafe-swiftshader"]
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"), args=flags)
        page = browser.new_page(viewport={"width": 1200, "height": 640})
        page.set_default_timeout(120_000)
        page.add_init_script(FEW_FRAMES)

        def act(name, until=None, role="button"):
            button = page.get_by_role(role, name=name, exact=True)
            button.wait_for()
            start = time.perf_counter()
            button.click(force=True)
            if until:  # The status follows the building through the same socket.
                wanted = "t => document.querySelector('p[role=status]').innerText.includes(t)"
                page.wait_for_function(wanted, arg=until, polling=20)
                page.evaluate("new Promise(requestAnimationFrame)")
            return time.perf_counter() - start

        page.goto(f"http://127.0.0.1:{studio.server.get_port()}")
        page.add_style_tag(content=".mantine-Notifications-root {display: none}")
        page.get_by_role("status").filter(has_text="Ready").wait_for()
        seconds = act("Detail its block", "Detailed")
        print(f"{len(session.results)} of {len(session.detailer.buildings)} in {seconds:.1f} s")
        act("Windows", role="tab")
        steps = [("Delete it", "Deleted"), ("Undo", "Undid")] * 3
        print("Edits, in seconds:", [round(act(*step), 2) for step in steps])
        if picture:
            act("The street")
            time.sleep(4)
            page.screenshot(path=picture)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("mesh", nargs="?")
    parser.add_argument("--picture")
    main(**vars(parser.parse_args()))
