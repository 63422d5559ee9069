"""voltcab's own policies, which weigh what other days say of the hours ahead."""
