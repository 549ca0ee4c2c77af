// An authorization server with one client, which gets DPoP-bound tokens.
import Provider from "oidc-provider";

const issuer = new URL(process.argv[2]);
const client = { client_id: "app", client_secret: "secret", grant_types: ["client_credentials"], redirect_uris: [], response_types: [] };

new Provider(issuer.origin, {
  clients: [client],
  clientBasedCORS: () => true,
  enabledJWA: { dPoPSigningAlgValues: ["ES256", "PS256", "RS256", "Ed25519"] },
  features: {
    clientCredentials: { enabled: true },
    dPoP: { enabled: true },
    introspection: { enabled: true, allowedPolicy: () => true },
    resourceIndicators: {
      enabled: true,
      getResourceServerInfo: (_, audience) => ({ audience, scope: "read", accessTokenFormat: audience === "urn:opaque" ? "opaque" : "jwt" }),
    },
  },
}).listen(issuer.port, issuer.hostname, () => console.log("listening"));
