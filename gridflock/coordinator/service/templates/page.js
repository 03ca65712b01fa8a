// A plain reload would end on the browser's error page the first time the coordinator restarts.
const EVERY_MS = 5000;

async function refresh() {
  let fresh = null;
  try {
    const answer = await fetch(location.href, { signal: AbortSignal.timeout(2 * EVERY_MS) });
    const page = new DOMParser().parseFromString(await answer.text(), "text/html");
    fresh = answer.ok ? page.querySelector("main") : null;
  } catch {
    // The banner below says it.
  }
  document.getElementById("lost").hidden = fresh !== null;
  if (fresh) {
    for (const { id } of document.querySelectorAll("details[open]")) {
      fresh.querySelector(`#${id}`)?.setAttribute("open", "");
    }
    document.querySelector("main").replaceWith(fresh);
  }
  setTimeout(refresh, EVERY_MS);
}

setTimeout(refresh, EVERY_MS);
