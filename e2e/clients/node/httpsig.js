import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { readFileSync } from "node:fs";
import { createSigner, httpbis } from "http-message-signatures";
import { signatureHeaders } from "web-bot-auth";
import { signerFromJWK } from "web-bot-auth/crypto";

const [api, dir, bot] = process.argv.slice(2);
const send = async ({ url, ...rest }) => {
  const { status, headers } = await fetch(url, rest);
  return status === 200 ? headers.get("echo-x-countersign-client") : headers.get("x-countersign-reason");
};

const body = '{"greeting": "grüezi"}';
const digest = `sha-512=:${createHash("sha512").update(body).digest("base64")}:`;
const request = (path) => ({ method: "POST", url: `${api}/${path}?q=a%20b`, body, headers: { "content-digest": digest } });
const algorithms = { billing: "hmac-sha256", ed25519: "ed25519", p256: "ecdsa-p256-sha256" };
const sign = (client, message, fields = ["@method", "@target-uri", '@query-param;name="q"', "content-digest"]) =>
  httpbis.signMessage({ key: createSigner(readFileSync(`${dir}/${client}.key`), algorithms[client], client), fields }, message);

for (const client of Object.keys(algorithms)) {
  assert.equal(await send(await sign(client, request("one"), ["@method", "@target-uri"])), "malformed");
  const signed = await sign(client, request("one"));
  assert.equal(await send({ ...signed, body: "{}" }), "invalid_signature");
  assert.equal(await send(signed), client);
  assert.equal(await send(signed), "replay");
}

const first = await sign("ed25519", request("two"));
const both = await sign("p256", first);
const second = Object.fromEntries(Object.entries(both.headers).map(([name, value]) => [name, value.split(/, ?(?=sig)/).at(-1)]));
assert.equal(await send(both), "ed25519");
assert.equal(await send(first), "replay");
assert.equal(await send({ ...both, headers: second }), "replay");

const signer = await signerFromJWK(JSON.parse(readFileSync(`${dir}/bot.json`, "utf8")));
for (const headers of [{}, { "signature-agent": `"${bot}"` }]) {
  const url = `${api}/bots/page`;
  const added = await signatureHeaders(new Request(url, { headers }), signer, { created: new Date(), expires: new Date(Date.now() + 60_000) });
  assert.equal(await send({ url, headers: { ...headers, ...added } }), bot);
  assert.equal(await send({ url, headers: { ...headers, ...added } }), "replay");
}
