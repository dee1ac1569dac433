// The dashboard's connection to the service.

const SILENCE_MS = 8000;
const RETRY_MS = 1000;

function headers() {
  const token = sessionStorage.getItem("token");
  return { "Content-Type": "application/json", ...(token && { Authorization: `Bearer ${token}` }) };
}

export async function call(name, body) {
  const options = body && { method: "POST", body: JSON.stringify(body) };
  const reply = await fetch(`api/${name}`, { headers: headers(), ...options }).catch(() => {
    throw new Error("The service does not answer.");
  });
  const result = await reply.json();
  if (!reply.ok) throw new Error(result.detail);
  return result;
}

export async function download(name, fileName) {
  const reply = await fetch(`api/${name}`, { headers: headers() });
  if (!reply.ok) throw new Error((await reply.json()).detail);
  const href = URL.createObjectURL(await reply.blob());
  Object.assign(document.createElement("a"), { href, download: fileName }).click();
  URL.revokeObjectURL(href);
}

// EventSource cannot send a token, so the stream is read by hand.
async function readEvents(on) {
  const abort = new AbortController();
  const giveUpLater = () => setTimeout(() => abort.abort(), SILENCE_MS);
  let watchdog = giveUpLater();
  try {
    const reply = await fetch("api/events", { headers: headers(), signal: abort.signal });
    if (!reply.ok) return reply.status;
    on.open();
    const reader = reply.body.pipeThrough(new TextDecoderStream()).getReader();
    for (let unread = "", chunk; !(chunk = await reader.read()).done; ) {
      clearTimeout(watchdog);
      watchdog = giveUpLater();
      const frames = (unread + chunk.value).split("\n\n");
      unread = frames.pop();
      for (const frame of frames) {
        const [, kind, data] = frame.match(/^event: (\w+)\ndata: (.*)$/s) ?? [];
        if (kind) on[kind]?.(JSON.parse(data));
      }
    }
  } finally {
    clearTimeout(watchdog);
    abort.abort();
  }
}

export async function follow(on) {
  for (;;) {
    const refusal = await readEvents(on).catch((error) => console.warn(error));
    on.closed(refusal === 401);
    await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
  }
}
