import assert from "node:assert/strict";
import { login, wantsNonce } from "./oauth.js";

const [issuer, api] = process.argv.slice(2);

for (const [path, alg, resource] of [["totp", "ES256"], ["totp", "PS256"], ["jwt", "Ed25519"], ["jwt", "RS256"], ["opaque", "ES256", "urn:opaque"]]) {
  let last;
  const call = await login(issuer, { alg, resource, send: (...args) => fetch(...(last = args)) });
  const url = `${api}/${path}/orders?page=1`;
  await assert.rejects(call(url), wantsNonce);
  const { status, headers } = await call(url);
  assert.equal(status, 200);
  assert.equal(headers.get("echo-x-countersign-client"), "app");
  assert.match(headers.get("echo-authorization"), path === "jwt" ? /^Bearer / : /^DPoP /);
  for (const replica of [1, 2]) {
    assert.equal((await fetch(...last)).headers.get("x-countersign-reason"), "replay", `${path} on replica ${replica}`);
  }
  assert.equal((await call(url)).status, 200);
}

const unscoped = await login(issuer, { scope: "" });
await assert.rejects(unscoped(`${api}/totp`), wantsNonce);
await assert.rejects(unscoped(`${api}/totp`), (e) => e.status === 403 && e.cause[0].parameters.error === "insufficient_scope");
