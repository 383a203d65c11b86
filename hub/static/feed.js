// The live feed, reconnecting by itself. Silence counts as a lost connection.

const SILENCE_MS = 4000;
const RETRY_MS = 1000;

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
      expectMessage();
      onMessage(JSON.parse(event.data));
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
