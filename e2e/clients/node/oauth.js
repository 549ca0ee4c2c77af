// Runs in Node and in a browser.
import * as oauth from "oauth4webapi";

// Gets a bound token, and returns a function that calls a URL with it.
export async function login(issuer, { alg = "ES256", resource = "urn:api", scope = "read", send = (...args) => fetch(...args) } = {}) {
  const client = { client_id: "app" };
  const options = { [oauth.allowInsecureRequests]: true, DPoP: oauth.DPoP(client, await oauth.generateKeyPair(alg)) };
  const server = await oauth.processDiscoveryResponse(new URL(issuer), await oauth.discoveryRequest(new URL(issuer), options));
  const grant = await oauth.clientCredentialsGrantRequest(server, client, oauth.ClientSecretBasic("secret"), { resource, scope }, options);
  const { access_token } = await oauth.processClientCredentialsResponse(server, client, grant);
  return (url) => oauth.protectedResourceRequest(access_token, "POST", new URL(url), undefined, "body", { ...options, [oauth.customFetch]: send });
}

export const wantsNonce = oauth.isDPoPNonceError;
