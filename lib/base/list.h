/* An intrusive doubly linked list. All zero is empty, so a list in fresh pages needs no set-up. */
#ifndef TIERALLOC_LIB_BASE_LIST_H
#define TIERALLOC_LIB_BASE_LIST_H

#include "lib/base/util.h"

typedef struct tier_node {
  struct tier_node *next; /* NULL in the last node */
  struct tier_node *prev; /* in the first node, the last one */
} tier_node;

typedef struct tier_list {
  tier_node *first;
} tier_list;

static inline void tier_list_push_back(tier_list *list, tier_node *node) {
  node->next = NULL;
  if (list->first) {
    node->prev = list->first->prev;
    node->prev->next = node;
  } else {
    list->first = node;
  }
  list->first->prev = node;
}

static inline void tier_list_push_front(tier_list *list, tier_node *node) {
  node->next = list->first;
  node->prev = node->next ? node->next->prev : node;
  if (node->next) node->next->prev = node;
  list->first = node;
}

static inline void tier_list_remove(tier_list *list, tier_node *node) {
  tier_node *after = node->next ? node->next : list->first;
  after->prev = node->prev;
  if (list->first == node) {
    list->first = node->next;
  } else {
    node->prev->next = node->next;
  }
}

/* The body may remove `node`, and no other. */
#define TIER_EACH(node, list) \
  for (tier_node * (node) = (list)->first, *node##_next; \
       (node) && (node##_next = (node)->next, 1); (node) = node##_next)

#endif
