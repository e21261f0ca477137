import java.nio.charset.StandardCharsets;
import java.util.Base64;
import java.util.Map;
import java.util.Set;
import javax.security.auth.callback.Callback;
import javax.security.auth.callback.UnsupportedCallbackException;
import org.apache.kafka.common.errors.PolicyViolationException;
import org.apache.kafka.common.security.oauthbearer.OAuthBearerExtensionsValidatorCallback;
import org.apache.kafka.common.security.oauthbearer.OAuthBearerValidatorCallback;
import org.apache.kafka.common.security.oauthbearer.internals.secured.BasicOAuthBearerToken;
import org.apache.kafka.common.security.oauthbearer.internals.unsecured.OAuthBearerUnsecuredValidatorCallbackHandler;
import org.apache.kafka.server.policy.CreateTopicPolicy;

/** Broker plugins that make the demands which managed services document. */
public class ManagedService {
  /** Refuses segment.ms and large records without saying which, and compaction for some names. */
  public static class Policy implements CreateTopicPolicy {
    public void validate(RequestMetadata topic) {
      Map<String, String> settings = topic.configs();
      boolean compacted = "compact".equals(settings.get("cleanup.policy"));
      if (settings.containsKey("segment.ms")
          || Integer.parseInt(settings.getOrDefault("max.message.bytes", "0")) > 1048588
          || (compacted && topic.topic().startsWith("basic-tier"))) {
        throw new PolicyViolationException("Your plan does not allow this.");
      }
    }

    public void configure(Map<String, ?> settings) {}

    public void close() {}
  }

  /**
   * Takes an unsigned JSON Web Token with the right extension, or a token of MSK's form. Of the latter it
   * checks the action, the key's id and the region, but not the signature.
   */
  public static class Tokens extends OAuthBearerUnsecuredValidatorCallbackHandler {
    public void handle(Callback[] callbacks) throws UnsupportedCallbackException {
      if (callbacks[0] instanceof OAuthBearerValidatorCallback check && !check.tokenValue().contains(".")) {
        String text = new String(Base64.getUrlDecoder().decode(check.tokenValue()), StandardCharsets.UTF_8);
        if (text.matches(".*Action=kafka-cluster%3AConnect.*Credential=MADEUPKEY%2F\\d+%2Feu-north-1%2F.*")) {
          long now = System.currentTimeMillis();
          check.token(new BasicOAuthBearerToken(check.tokenValue(), Set.of(), now + 900_000, "driftwire", now));
        } else {
          check.error("invalid_token", null, null);
        }
      } else if (callbacks[0] instanceof OAuthBearerExtensionsValidatorCallback check) {
        boolean named = "lkc-test".equals(check.inputExtensions().map().get("logicalCluster"));
        if (check.token().value().contains(".") && !named) {
          check.error("logicalCluster", "is missing");
        }
      } else {
        super.handle(callbacks);
      }
    }
  }
}
