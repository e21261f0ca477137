"""Tokens for Amazon MSK's IAM access control, signed by AWS's own library."""

import os
import re

from driftwire.config.schema import KafkaConfig
from driftwire.errors import ConfigError
from driftwire.kafka.errors import AccessRefused, Unreachable

_REGION_IN_HOST = re.compile(r"\.kafka(?:-serverless)?\.([a-z0-9-]+)\.amazonaws\.com")


def aws_region(kafka: KafkaConfig) -> str:
    in_host = _REGION_IN_HOST.search(kafka.brokers)
    in_environment = os.environ.get("AWS_REGION") or os.environ.get("AWS_DEFAULT_REGION")
    if region := kafka.aws_region or (in_host[1] if in_host else in_environment):
        return region
    raise ConfigError("AWS_MSK_IAM needs the cluster's region. Set kafka.aws_region.")


def signed_token(kafka: KafkaConfig) -> tuple[str, float]:
    """A token from AWS's usual chain of credentials, and the epoch second at which it expires."""
    try:
        from aws_msk_iam_sasl_signer import MSKAuthTokenProvider
        from botocore import exceptions
    except ImportError:
        raise ConfigError(
            "AWS_MSK_IAM needs AWS's signer. Install Driftwire with its `aws` extra: "
            "in a checkout, pip install '.[aws]'."
        ) from None
    region = aws_region(kafka)
    try:
        token, expires_ms = MSKAuthTokenProvider.generate_auth_token(region)
    except (
        exceptions.ConnectionError,
        exceptions.HTTPClientError,
        exceptions.CredentialRetrievalError,
    ) as error:
        raise Unreachable(f"AWS's credentials cannot be fetched: {error}.") from None
    except (exceptions.BotoCoreError, exceptions.ClientError, OSError) as error:
        raise AccessRefused(f"AWS's credentials cannot be used: {error}.") from None
    # The signer does not check that it found credentials before it reads them.
    except (AttributeError, ValueError):
        raise AccessRefused(
            "AWS_MSK_IAM found no AWS credentials. Give the worker a role, or set AWS_PROFILE, or "
            "AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY."
        ) from None
    return token, expires_ms / 1000
