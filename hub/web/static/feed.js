// Talking to the hub. The live feed reconnects by itself, and silence counts as a lost connection.

const SILENCE_MS = 3500; // an overview comes about once a second, so three have been missed
const RETRY_MS = 1000; // back soon after a hub's restart, without flooding it

export async function ask(path, body) {
  const response = await fetch(`/api/${path}`, body === undefined ? {} : { method: "POST", body });
  if (response.ok) return response.json();
  const answer = await response.json().catch(() => ({}));
  throw new Error(answer.error ?? `The hub answered ${response.status} ${response.statusText}`);
}

export function floats(base64) {
  return new Float32Array(Uint8Array.from(atob(base64), (c) => c.charCodeAt(0)).buffer);
}

export function openFeed({ onOpen, onMessage, onLost }) {
  let socket;
  let silenceTimer;

  function giveUp() {
    clearTimeout(silenceTimer);
    socket.onopen = socket.onmessage = socket.onclose = null;
    socket.close();
    onLost();
    setTimeout(connect, RETRY_MS);
  }

  function expectMessage() {
    clearTimeout(silenceTimer);
    silenceTimer = setTimeout(giveUp, SILENCE_MS);
  }

  function connect() {
    socket = new WebSocket(`${location.origin.replace(/^http/, "ws")}/ws`);
    socket.onopen = onOpen;
    socket.onclose = giveUp;
    socket.onmessage = (event) => {
      const message = JSON.parse(event.data);
      if (message.type === "overview") expectMessage();
      onMessage(message);
    };
    expectMessage();
  }

  connect();
  return {
    watch(groupId) {
      if (socket.readyState === WebSocket.OPEN) socket.send(JSON.stringify({ watch: groupId }));
    },
  };
}
