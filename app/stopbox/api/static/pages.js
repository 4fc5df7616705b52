// While jobs run, the element with `data-renew` is brought up to date in place. A reload would lose
// what the reader has typed, opened or scrolled to.
async function renew() {
  const shown = document.querySelector("[data-renew]");
  if (!shown) return;
  await new Promise((wake) => setTimeout(wake, 1000 * shown.dataset.seconds));
  try {
    const reply = await fetch(location.origin + shown.dataset.renew, { headers: { Accept: "text/html" } });
    if (reply.status === 404) return location.reload();
    const page = new DOMParser().parseFromString(await reply.text(), "text/html");
    update(shown, page.getElementById(shown.id) ?? shown);
  } catch {
    // The service may be restarting.
  }
  renew();
}

// Changes only what differs, since a new element would start unscrolled and without the focus.
function update(old, fresh) {
  if (old.isEqualNode(fresh)) return;
  if (old.nodeName !== fresh.nodeName || old.className !== fresh.className || !old.attributes) {
    return old.replaceWith(fresh);
  }
  for (const name of old.getAttributeNames()) if (!fresh.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of fresh.attributes) old.setAttribute(name, value);
  const olds = [...old.childNodes], news = [...fresh.childNodes];
  news.forEach((child, k) => (olds[k] ? update(olds[k], child) : old.append(child)));
  olds.slice(news.length).forEach((child) => child.remove());
}

// A state is on an exercise date or at another time, and never both.
document.addEventListener("input", ({ target }) => {
  if (target.id === "when") target.form.period.value = "";
  if (target.id === "period" && target.value) target.form.when.value = "";
});

renew();
