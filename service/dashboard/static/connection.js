// The banners for a lost connection and for a warning of the service, and the token dialog.

import { can, identify, poll, request, setToken, trouble } from "./api.js";
import { fill, h } from "./dom.js";

const HEARTBEAT_SECONDS = 4;

/** Any failed request raises the banner. Only a good answer from /readyz takes it down. */
export function watchConnection(onChange) {
  const banner = document.getElementById("lost");
  const notice = document.getElementById("warning");
  let lastHeard = new Date();

  function mark(lost) {
    banner.hidden = !lost;
    document.body.classList.toggle("lost", lost);
    onChange(lost);
  }

  function raise(headline, cause) {
    const age = `What you see is old, from ${lastHeard.toLocaleString()}, and new alarms will not show.`;
    mark(true);
    fill(banner, h("strong", null, `✕ ${headline}. `), `${cause} ${age} This page keeps trying.`);
  }

  trouble.addEventListener("lost", (event) => raise("Connection lost", event.detail));
  poll(1, async () => {
    try {
      const { warning } = await (await request("GET", "/readyz", undefined, HEARTBEAT_SECONDS)).json();
      notice.hidden = !warning;
      notice.textContent = warning ? `▲ ${warning}` : "";
    } catch (error) {
      if (error.status) raise("The service is not working", error.message);
      return;
    }
    lastHeard = new Date();
    if (banner.hidden) return;
    mark(false);
    dispatchEvent(new Event("reconnected"));
  });
}

/** Asks for a token whenever the service wants one. Calls `onRoles` at first, and when the roles change. */
export function keepSignedIn(onRoles) {
  const dialog = document.getElementById("token-dialog");
  const input = document.getElementById("token");
  const problem = dialog.querySelector(".error");
  const signOut = document.getElementById("sign-out");
  let roles = null;

  function ask() {
    if (!dialog.open) dialog.showModal();
  }

  async function check() {
    const caller = await identify();
    if (!can("read")) {
      ask();
      throw Object.assign(new Error("This token may only send samples. Give one that may read."), { status: 403 });
    }
    signOut.hidden = !caller.tokens_needed;
    signOut.textContent = `Sign out ${caller.name}`;
    dialog.close();
    if (roles !== String(caller.roles)) onRoles();
    roles = String(caller.roles);
  }

  dialog.addEventListener("submit", async (event) => {
    event.preventDefault();
    setToken(input.value.trim());
    try {
      await check();
      input.value = problem.textContent = "";
    } catch (error) {
      setToken(null);
      problem.textContent = error.status === 401 ? "The service does not know this token." : error.message;
      input.select();
    }
  });
  // Behind the dialog the values no longer change, so it must not be dismissed.
  dialog.addEventListener("cancel", (event) => event.preventDefault());
  signOut.addEventListener("click", () => {
    setToken(null);
    location.reload();
  });
  trouble.addEventListener("unauthorized", ask);
  // The service may come back from a restart with other tokens, or none.
  poll(3, check);
}
