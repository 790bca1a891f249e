// Requests to the server. A failure is an Error whose message can be shown as it is.

import { byId } from "./dom.js";

/** The request may have been carried out all the same. */
export class NoAnswer extends Error {
  message = "The viewer did not answer. It may have stopped, or the connection to it is down.";
}

function cutOff() {
  throw new NoAnswer();
}

async function request(url, body) {
  const options = body && { method: "POST", body: JSON.stringify(body), keepalive: true };
  const response = await fetch(url, options).catch(() => null);
  const isGone = response === null || response.status === 403; // another viewer may have taken the port
  byId("offline").hidden = !isGone;
  if (isGone) throw new NoAnswer();
  if (response.ok) return response;
  const answer = await response.json().catch(() => ({}));
  throw new Error(answer.error ?? `The viewer failed (status ${response.status}). Its terminal may say why.`);
}

/** The length of some JSON, the JSON, and perhaps a picture. */
async function unpack(response) {
  const bytes = await response.arrayBuffer();
  const end = 4 + new DataView(bytes).getUint32(0, true);
  const facts = JSON.parse(new TextDecoder().decode(bytes.slice(4, end)));
  const image = end < bytes.byteLength ? await createImageBitmap(new Blob([bytes.slice(end)])) : null;
  return { ...facts, image };
}

export const listRecordings = async (known = "") => (await request(`recordings?${new URLSearchParams({ known })}`)).json();

export function recordingApi(number) {
  const url = (name, query = {}) => `recordings/${number}/${name}?${new URLSearchParams(query)}`;
  return {
    url,
    get: async (name, query) => (await request(url(name, query))).json(),
    post: async (name, body = {}) => (await request(url(name), body)).json().catch(cutOff),
    frame: async (query) => unpack(await request(url("frame", query))),
    preview: async (trial) => unpack(await request(url("preview"), trial)),
  };
}
