"""The places in a recording that are worth a look: where identities, tracks or heads may be wrong."""
