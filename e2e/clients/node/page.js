import { login, wantsNonce } from "./oauth.js";

async function run(query) {
  const call = await login(query.get("issuer"));
  const url = `${query.get("api")}/totp/orders`;
  const first = await call(url).then(({ status }) => status, (e) => (wantsNonce(e) ? "challenged" : e));
  return `${first}, then ${(await call(url)).status}`;
}

const text = await run(new URLSearchParams(location.search)).catch(String);
await fetch(`/result?${new URLSearchParams({ text })}`, { method: "POST" });
